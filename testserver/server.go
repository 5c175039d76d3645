// Package testserver runs fake venues on loopback, with faults on demand, for
// testing pricewatch and the bots that use it.
//
// A fake enforces its venue's known rules: signatures, clock windows, replays,
// expiry, and login before private topics. It checks signatures and writes
// frames with its own code, so that one mistake cannot pass on both sides.
// Where a venue's behaviour is unknown, a fake's is an assumption.
package testserver

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
)

// Venue names a fake.
type Venue string

// The fakes.
const (
	Oracle   Venue = "oracle"
	Spiral   Venue = "spiral"
	EdgeX    Venue = "edgex"
	EdgeXV1  Venue = "edgex-v1"
	Fuze     Venue = "fuze"
	ForePaaS Venue = "forepaas"
	Binance  Venue = "binance"
)

// Options set up a fake. The zero value is a quiet venue with test credentials.
type Options struct {
	// Listen is the address, a free loopback port if empty.
	Listen string
	// TLS serves wss and https, with the certificate that Server.TLS trusts.
	TLS bool
	// Credentials are the ones to accept. If zero, they are the account 42, the
	// key test-key, the secret test-secret, the passphrase test-passphrase, and
	// the Stark key 0x1234567890abcdef or a fresh RSA key.
	Credentials auth.Credentials
	// APIKeys is Oracle's AUTH_API_KEYS, "key:secret,key:secret". If set it
	// replaces Credentials, and the empty string turns authentication off.
	APIKeys *string
	// Symbols replaces the venue's usual two or three.
	Symbols []string
	// Interval runs the market by itself, one Step each time. If zero it moves
	// only by Step and Push.
	Interval time.Duration
	// Seed picks the market's prices and sizes.
	Seed uint64
	// OnEvent is the fake's own log: it gets each event as it is published, and
	// the whole true Book after each change. It must not call the Server.
	OnEvent func(feeds.Event)
	Rules   Rules
}

// Server is a running fake. Its methods are safe for concurrent use.
type Server struct {
	Venue Venue
	// URL is the base for a venue's Config.URL, such as ws://127.0.0.1:41234. REST is on the same port.
	URL string
	// TLS trusts the server's certificate, if Options.TLS was set.
	TLS *tls.Config

	proto   protocol
	onEvent func(feeds.Event)
	http    *httptest.Server
	ctx     context.Context
	cancel  context.CancelFunc
	wg      sync.WaitGroup

	mu       sync.Mutex // guards the fields below, and all of each session, market and protocol
	changed  chan struct{}
	rules    Rules
	keys     keyring
	random   *rand.Rand
	markets  []*market
	bySymbol map[string]*market // in upper case
	sessions []*session
	stats    Stats
	pending  pending
	replies  map[string]*reply
	at       time.Time // of the event being published
	exact    bool      // it was pushed, so no pacing may skip it
	playback *playback
}

// protocol is one venue's side of the wire. The Server's lock is held in every call.
type protocol interface {
	symbols() []string
	// upgrade checks an upgrade, and returns the refusal or nil.
	upgrade(c *session, r *http.Request) *reply
	greet(c *session)
	receive(c *session, frame []byte)
	publish(m *market, e feeds.Event)
	update(m *market, u change)
	rest(r *http.Request, body []byte) *reply
}

// New starts a fake for a test, which closes it at its end. opts may be nil.
func New(tb testing.TB, venue Venue, opts *Options) *Server {
	tb.Helper()
	s, err := Start(venue, opts)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = s.Close() })
	return s
}

// Start starts a fake, which the caller must close. opts may be nil.
func Start(venue Venue, opts *Options) (*Server, error) {
	return start(venue, *cmp.Or(opts, &Options{}), nil)
}

func start(venue Venue, opts Options, p *playback) (*Server, error) {
	s := &Server{Venue: venue, onEvent: opts.OnEvent, rules: opts.Rules, playback: p, random: rand.New(rand.NewPCG(opts.Seed, 1))}
	s.proto = map[Venue]protocol{
		Oracle: oracle{s}, Spiral: spiral{s}, EdgeX: &edgex{Server: s}, EdgeXV1: &edgex{Server: s, v1: true},
		Fuze: fuze{s}, ForePaaS: &forepaas{Server: s}, Binance: binance{s},
	}[venue]
	if s.proto == nil {
		return nil, fmt.Errorf("testserver: no fake of %.40q; there are oracle, spiral, edgex, edgex-v1, fuze, forepaas and binance", venue)
	}
	if err := s.keys.init(venue, opts); err != nil {
		return nil, fmt.Errorf("testserver: %w", err)
	}
	if len(opts.Symbols) == 0 {
		opts.Symbols = s.proto.symbols()
	}
	s.bySymbol = make(map[string]*market, len(opts.Symbols))
	for i, symbol := range opts.Symbols {
		m := newMarket(strings.ToUpper(symbol), i, s.random)
		s.markets = append(s.markets, m)
		s.bySymbol[m.symbol] = cmp.Or(s.bySymbol[m.symbol], m)
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", cmp.Or(opts.Listen, "127.0.0.1:0"))
	if err != nil {
		return nil, fmt.Errorf("testserver: %w", err)
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.http = &httptest.Server{Listener: listener, Config: &http.Server{
		Handler: http.HandlerFunc(s.serveHTTP), ReadHeaderTimeout: 10 * time.Second, ErrorLog: log.New(io.Discard, "", 0),
	}}
	if opts.TLS {
		s.http.StartTLS()
		s.TLS = &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
		s.TLS.RootCAs.AddCert(s.http.Certificate())
	} else {
		s.http.Start()
	}
	s.URL = "ws" + strings.TrimPrefix(s.http.URL, "http")
	if opts.Interval > 0 && p == nil {
		s.wg.Go(func() { s.run(opts.Interval) })
	}
	return s, nil
}

// Close ends every connection and waits for the fake's goroutines. It returns nil.
func (s *Server) Close() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.http.Close()
	s.wg.Wait()
	return nil
}

// Stats is what a fake has seen.
type Stats struct {
	Connections   int // open now
	Subscriptions int // channels now, summed over the connections
	Dials         int // upgrades tried
	Closes        int // connections that the client ended with a Close frame
	EarlyDials    int // upgrades and requests that came before a Retry-After had passed
	Subscribes    int // channels asked for, refused ones too
	Signatures    int // signatures and logins accepted
	Reused        int // signatures refused for having been used before
	Refused       int // credentials refused for any reason
	Violations    int // connections cut for breaking a rule, and subscribes sent before a login's ack
	Requests      int // REST calls
	Tokens        int // JWTs issued
}

// Stats returns the current figures.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.currentStats()
}

func (s *Server) currentStats() Stats {
	stats := s.stats
	for _, c := range s.sessions {
		if c.ws != nil {
			stats.Connections++
			stats.Subscriptions += len(c.channels)
		}
	}
	return stats
}

// Await waits until ready accepts the Stats, or ctx ends. ready must not call the Server.
func (s *Server) Await(ctx context.Context, ready func(Stats) bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.wait(ctx, func() bool { return ready(s.currentStats()) }) {
		return fmt.Errorf("testserver: still at %+v: %w", s.currentStats(), cmp.Or(ctx.Err(), s.ctx.Err()))
	}
	return nil
}

// wait gives up the lock until ready is true, and reports false if ctx or the Server ends first.
func (s *Server) wait(ctx context.Context, ready func() bool) bool {
	for !ready() {
		if ctx.Err() != nil || s.ctx.Err() != nil {
			return false
		}
		if s.changed == nil {
			s.changed = make(chan struct{})
		}
		changed := s.changed
		s.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		case <-s.ctx.Done():
		}
		s.mu.Lock()
	}
	return true
}

// unlock releases the lock after a change, and wakes those who wait for one.
func (s *Server) unlock() {
	s.wakeAll()
	s.mu.Unlock()
}

func (s *Server) wakeAll() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// now is the venue's clock.
func (s *Server) now() time.Time { return time.Now().Add(s.rules.ClockSkew) }
