package web

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// setups has each step of opening a connection at which a peer can fall silent.
var setups = []struct{ name, proxyScheme, scheme string }{
	{"TLS", "", "https"},
	{"SOCKS5", "socks5", "http"},
	{"SOCKS5 before TLS", "socks5h", "https"},
	{"CONNECT", "http", "http"},
	{"CONNECT before TLS", "http", "https"},
	{"TLS with the proxy", "https", "http"},
	{"TLS with the proxy before TLS", "https", "https"},
}

func transportVia(proxyScheme, address string) *Transport {
	if proxyScheme == "" {
		return NewTransport(nil, nil)
	}
	return NewTransport(&url.URL{Scheme: proxyScheme, Host: address}, nil)
}

func get(ctx context.Context, transport *Transport, address string) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	_, err = io.Copy(io.Discard, resp.Body)
	return err
}

func TestASilentPeerGetsTheCallersDeadlineOrElseTenSeconds(t *testing.T) {
	const address = "127.0.0.1:1" // never dialled
	for _, setup := range setups {
		t.Run(setup.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				transport := transportVia(setup.proxyScheme, address)
				transport.dialTCP = func(context.Context, string, string) (net.Conn, error) {
					near, far := net.Pipe()
					go func() { _, _ = io.Copy(io.Discard, far) }()
					return near, nil
				}
				expect := func(ctx context.Context, want time.Duration) {
					start := time.Now()
					if err := get(ctx, transport, setup.scheme+"://"+address); err == nil || time.Since(start) != want {
						t.Errorf("got %v after %v, want a failure after %v", err, time.Since(start), want)
					}
				}
				ctx, cancel := context.WithTimeout(t.Context(), 40*time.Second)
				defer cancel()
				expect(ctx, 40*time.Second)
				expect(t.Context(), 10*time.Second)
			})
		})
	}
}

func TestASilentPeersSocketEndsWithTheRequest(t *testing.T) {
	for _, setup := range setups {
		t.Run(setup.name, func(t *testing.T) {
			listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			defer listener.Close()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			address := listener.Addr().String()
			go func() {
				_ = get(ctx, transportVia(setup.proxyScheme, address), setup.scheme+"://"+address)
				_ = listener.Close() // so that Accept cannot wait for ever
			}()
			peer, err := listener.Accept()
			if err != nil {
				t.Fatal(err)
			}
			defer peer.Close()
			_ = peer.SetDeadline(time.Now().Add(5 * time.Second))
			if _, err := peer.Read(make([]byte, 1)); err != nil {
				t.Fatal(err)
			}
			cancel()
			if _, err := io.Copy(io.Discard, peer); err != nil {
				t.Errorf("the socket stayed open: %v", err)
			}
		})
	}
}

func TestAConnectionOutlivesTheRequestThatOpenedIt(t *testing.T) {
	var opened atomic.Int64
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			opened.Add(1)
		}
	}
	server.StartTLS()
	defer server.Close()
	trusting, _ := server.Client().Transport.(*http.Transport)
	transport := NewTransport(nil, trusting.TLSClientConfig)
	defer transport.CloseIdleConnections()
	for range 5 {
		ctx, cancel := context.WithCancel(t.Context())
		err := get(ctx, transport, server.URL)
		cancel()
		if err != nil {
			t.Fatal(err)
		}
	}
	if opened.Load() != 1 {
		t.Errorf("five requests opened %d connections", opened.Load())
	}
}
