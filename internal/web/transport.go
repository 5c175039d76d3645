// Package web is the HTTP that sockets and REST calls share: proxies and TLS,
// size limits, and turning a refusal into a typed error with no credential in it.
package web

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"
)

const dialTimeout = 10 * time.Second

// Transport sends every request through the proxy, if there is one.
type Transport struct {
	proxy  func(*http.Request) (*url.URL, error)
	direct *http.Transport
	// tunnel serves plain http behind an HTTP proxy. net/http would ask the
	// proxy to forward such a request, and most proxies then drop an upgrade.
	tunnel *http.Transport
}

// NewTransport uses the environment's proxy if proxy is nil.
func NewTransport(proxy *url.URL, config *tls.Config) *Transport {
	t := &Transport{proxy: http.ProxyFromEnvironment}
	if proxy != nil {
		t.proxy = http.ProxyURL(proxy)
	}
	if config = config.Clone(); config != nil {
		config.NextProtos = nil // an upgrade needs HTTP/1.1
	}
	t.direct = &http.Transport{
		Proxy:                  t.proxy,
		DialContext:            dialTCP,
		TLSClientConfig:        config,
		TLSHandshakeTimeout:    dialTimeout,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: 64 << 10,
	}
	t.tunnel = t.direct.Clone()
	t.tunnel.Proxy, t.tunnel.DialContext = nil, t.connect
	return t
}

// RoundTrip implements http.RoundTripper.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	// net/http lets a dial outlive its request, for the next one to use. Ending
	// it here leaves nothing behind when a client is closed.
	req = req.WithContext(context.WithValue(req.Context(), callerKey{}, req.Context()))
	if proxy, err := t.proxy(req); err == nil && proxy != nil && req.URL.Scheme == "http" && (proxy.Scheme == "http" || proxy.Scheme == "https") {
		return t.tunnel.RoundTrip(req)
	}
	return t.direct.RoundTrip(req)
}

type callerKey struct{}

// withCaller returns ctx bounded by the dial timeout and by the request that caused the dial.
func withCaller(ctx context.Context) (context.Context, context.CancelFunc) {
	if caller, ok := ctx.Value(callerKey{}).(context.Context); ok {
		ctx = caller
	}
	return context.WithTimeout(ctx, dialTimeout)
}

func dialTCP(ctx context.Context, network, addr string) (net.Conn, error) {
	ctx, cancel := withCaller(ctx)
	defer cancel()
	return new(net.Dialer).DialContext(ctx, network, addr)
}

// CloseIdleConnections closes the connections that no request is using.
func (t *Transport) CloseIdleConnections() {
	t.direct.CloseIdleConnections()
	t.tunnel.CloseIdleConnections()
}

// connect opens a tunnel to addr with CONNECT.
func (t *Transport) connect(ctx context.Context, network, addr string) (net.Conn, error) {
	proxy, err := t.proxy(&http.Request{URL: &url.URL{Scheme: "http", Host: addr}})
	if err != nil || proxy == nil {
		return nil, fmt.Errorf("the proxy for %s is no longer set", addr)
	}
	dial, port := t.direct.DialContext, "80"
	if proxy.Scheme == "https" {
		dial, port = (&tls.Dialer{Config: t.direct.TLSClientConfig}).DialContext, "443"
	}
	ctx, cancel := withCaller(ctx)
	defer cancel()
	conn, err := dial(ctx, network, net.JoinHostPort(proxy.Hostname(), cmp.Or(proxy.Port(), port)))
	if err != nil {
		return nil, fmt.Errorf("proxy: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	req := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: addr}, Host: addr, Header: http.Header{}}
	if user := proxy.User; user != nil {
		password, _ := user.Password()
		req.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err = req.Write(conn); err == nil {
		var resp *http.Response
		if resp, err = http.ReadResponse(bufio.NewReader(io.LimitReader(conn, 64<<10)), req); err == nil { //nolint:bodyclose // the body is the tunnel
			if resp.StatusCode == http.StatusOK {
				return conn, nil
			}
			err = fmt.Errorf("CONNECT was answered with HTTP %d", resp.StatusCode)
		}
	}
	_ = conn.Close()
	return nil, fmt.Errorf("proxy: %w", err)
}
