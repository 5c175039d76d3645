package testserver

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// Proxy is an HTTP CONNECT and SOCKS5 proxy on one loopback port. It reaches loopback only.
type Proxy struct {
	// HTTP and SOCKS5 are its addresses, for Network.Proxy.
	HTTP, SOCKS5 *url.URL

	cancel  context.CancelFunc
	wg      sync.WaitGroup
	tunnels atomic.Int64
}

// StartProxy starts a proxy, which the caller must close.
func StartProxy() (*Proxy, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("testserver: %w", err)
	}
	host := listener.Addr().String()
	ctx, cancel := context.WithCancel(context.Background())
	p := &Proxy{HTTP: &url.URL{Scheme: "http", Host: host}, SOCKS5: &url.URL{Scheme: "socks5", Host: host}}
	p.cancel = func() { cancel(); _ = listener.Close() }
	p.wg.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.wg.Go(func() { p.serve(ctx, client) })
		}
	})
	return p, nil
}

// Tunnels returns how many connections it has made.
func (p *Proxy) Tunnels() int { return int(p.tunnels.Load()) }

// Close ends every tunnel. It returns nil.
func (p *Proxy) Close() error {
	p.cancel()
	p.wg.Wait()
	return nil
}

func (p *Proxy) serve(ctx context.Context, client net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = client.Close() })
	in := bufio.NewReader(client)
	target, granted, err := proxyRequest(in, client)
	if addr, _ := netip.ParseAddrPort(target); err != nil || !addr.Addr().IsLoopback() {
		return
	}
	venue, err := (&net.Dialer{Timeout: 10 * time.Second}).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = venue.Close() })
	p.tunnels.Add(1)
	_, _ = io.WriteString(client, granted)
	p.wg.Go(func() {
		defer cancel()
		_, _ = io.Copy(venue, in)
	})
	_, _ = io.Copy(client, venue)
}

// proxyRequest reads either handshake, and returns its target and the reply that grants it.
func proxyRequest(in *bufio.Reader, out io.Writer) (target, granted string, err error) {
	if version, _ := in.Peek(1); string(version) != "\x05" {
		r, err := http.ReadRequest(in)
		if err != nil || r.Method != http.MethodConnect {
			return "", "", errors.New("not a CONNECT")
		}
		return r.Host, "HTTP/1.1 200 OK\r\n\r\n", nil
	}
	read := func(n byte) []byte {
		b := make([]byte, n)
		if _, readErr := io.ReadFull(in, b); err == nil {
			err = readErr
		}
		return b
	}
	read(read(2)[1])
	_, _ = out.Write([]byte{5, 0})
	var host string
	switch read(4)[3] {
	case 1:
		host = net.IP(read(4)).String()
	case 4:
		host = net.IP(read(16)).String()
	default:
		host = string(read(read(1)[0]))
	}
	port := binary.BigEndian.Uint16(read(2))
	return net.JoinHostPort(host, strconv.Itoa(int(port))), "\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00", err
}
