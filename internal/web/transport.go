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
	"net/http/httptrace"
	"net/url"
	"sync"
	"time"
)

// setupTimeout bounds the opening of a connection for a request with no deadline.
const setupTimeout = 10 * time.Second

// Transport sends every request through the proxy, if there is one. The request's
// context bounds the dial, the proxy's handshake and the TLS handshake.
type Transport struct {
	proxy  func(*http.Request) (*url.URL, error)
	direct *http.Transport
	// tunnel serves plain http behind an HTTP proxy. net/http would ask the
	// proxy to forward such a request, and most proxies then drop an upgrade.
	tunnel *http.Transport

	dialTCP func(ctx context.Context, network, addr string) (net.Conn, error)

	mu sync.Mutex // guards unused
	// unused holds each connection that no request has got yet, with the function
	// that ends the watch on it.
	unused map[net.Conn]context.CancelFunc
}

// NewTransport uses the environment's proxy if proxy is nil.
func NewTransport(proxy *url.URL, config *tls.Config) *Transport {
	t := &Transport{proxy: http.ProxyFromEnvironment, dialTCP: new(net.Dialer).DialContext, unused: map[net.Conn]context.CancelFunc{}}
	if proxy != nil {
		t.proxy = http.ProxyURL(proxy)
	}
	config = config.Clone()
	if config != nil {
		config.NextProtos = nil // an upgrade needs HTTP/1.1
	}
	t.direct = &http.Transport{
		Proxy:                  t.proxy,
		DialContext:            t.dial,
		TLSClientConfig:        config,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: 64 << 10,
	}
	t.tunnel = t.direct.Clone()
	t.tunnel.Proxy, t.tunnel.DialContext = nil, t.connect
	return t
}

// RoundTrip implements http.RoundTripper.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := context.WithValue(req.Context(), callerKey{}, req.Context())
	req = req.WithContext(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: t.markUsed}))
	if t.needsTunnel(req) {
		return t.tunnel.RoundTrip(req)
	}
	return t.direct.RoundTrip(req)
}

func (t *Transport) needsTunnel(req *http.Request) bool {
	proxy, err := t.proxy(req)
	if err != nil || proxy == nil {
		return false
	}
	httpProxy := proxy.Scheme == "http" || proxy.Scheme == "https"
	return httpProxy && req.URL.Scheme == "http"
}

type callerKey struct{}

// setupContext returns the context of the request that caused a dial, with
// setupTimeout if it has no deadline. net/http hides the end of that context from
// a dial, so that the next request can use the connection.
func setupContext(ctx context.Context) (context.Context, context.CancelFunc) {
	if caller, ok := ctx.Value(callerKey{}).(context.Context); ok {
		ctx = caller
	}
	if _, bounded := ctx.Deadline(); bounded {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, setupTimeout)
}

// dial opens a connection, and watches it until a request gets it. The handshakes
// come in between, and a silent peer could otherwise hold them for ever.
func (t *Transport) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	ctx, cancel := setupContext(ctx)
	conn, err := t.dialTCP(ctx, network, addr)
	if err != nil {
		cancel()
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unused[conn] = cancel
	context.AfterFunc(ctx, func() { t.expireUnused(conn) })
	return conn, nil
}

// expireUnused makes conn time out, unless a request has got it. Its reader then closes it.
func (t *Transport) expireUnused(conn net.Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.unused[conn] != nil {
		delete(t.unused, conn)
		_ = conn.SetDeadline(time.Unix(1, 0))
	}
}

// markUsed ends the watch on the connection that a request has got.
func (t *Transport) markUsed(info httptrace.GotConnInfo) {
	conn := beneathTLS(info.Conn)
	t.mu.Lock()
	defer t.mu.Unlock()
	if cancel := t.unused[conn]; cancel != nil {
		delete(t.unused, conn)
		cancel()
	}
}

func beneathTLS(conn net.Conn) net.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		return beneathTLS(secure.NetConn())
	}
	return conn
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
	port := "80"
	if proxy.Scheme == "https" {
		port = "443"
	}
	conn, err := t.dial(ctx, network, net.JoinHostPort(proxy.Hostname(), cmp.Or(proxy.Port(), port)))
	if err != nil {
		return nil, fmt.Errorf("proxy: %w", err)
	}
	if proxy.Scheme == "https" {
		config := cmp.Or(t.direct.TLSClientConfig.Clone(), new(tls.Config))
		config.ServerName = cmp.Or(config.ServerName, proxy.Hostname())
		conn = tls.Client(conn, config)
	}
	if err := requestTunnel(conn, addr, proxy.User); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("proxy: %w", err)
	}
	return conn, nil
}

func requestTunnel(conn net.Conn, addr string, user *url.Userinfo) error {
	req := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: addr}, Host: addr, Header: http.Header{}}
	if user != nil {
		password, _ := user.Password()
		req.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := req.Write(conn); err != nil {
		return err
	}
	resp, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, 64<<10)), req) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return err
	}
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("CONNECT was answered with HTTP %d", resp.StatusCode)
	}
	return nil
}
