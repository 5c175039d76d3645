package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/web"
)

// Errors of this package, for errors.Is.
var (
	// ErrClosed is returned by calls on a closed Client.
	ErrClosed = errors.New("stream: client closed")
	// ErrSilent is why a subscription is stale when its topic has sent nothing for too long.
	ErrSilent = errors.New("no data in time")

	errConnecting = errors.New("connecting")
)

// Client keeps the connections to one venue. It dials at the first Subscribe,
// and is safe for concurrent use.
type Client struct {
	spec      Spec
	opts      Options
	log       *slog.Logger
	transport *web.Transport
	rest      *web.Client
	budget    *rate.Limiter
	catalog   catalog

	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup // every goroutine; they start only under mu, while ctx lasts
	nudge  chan struct{}  // wakes the sweeper

	// mu guards the fields below, and every group, link, conn, feed, lane and
	// subscription. Frames are decoded before it is taken, and nothing waits under it.
	mu        sync.Mutex
	groups    []*group
	feeds     map[feedKey]*feed
	subs      map[*subscription]struct{}
	lastID    int
	notBefore time.Time // the venue asked for no dial or request until then
	sweepAt   time.Time // zero until the sweeper starts
	trusted   bool      // the credentials have worked
	behind    []waiter  // subscriptions that the current frame found filling up
	counts    Stats
}

// New returns a Client for a venue. opts may be nil. A mistake in either is
// reported by Subscribe.
func New(venue Venue, opts *Options) *Client {
	c := &Client{nudge: make(chan struct{}, 1), feeds: map[feedKey]*feed{}, subs: map[*subscription]struct{}{}}
	if venue != nil {
		c.spec = venue.Spec()
	}
	var err error
	c.opts, err = cmp.Or(opts, &Options{}).withDefaults()
	if c.spec.Name == "" || c.spec.Route == nil {
		err = fmt.Errorf("stream: %w: the venue needs a Name and a Route", feeds.ErrConfig)
	}
	if c.spec.Err = cmp.Or(c.spec.Err, err); c.spec.Err == nil && c.opts.Recorder != nil && !c.opts.Recorder.writer.Claim(c.spec.Name) {
		c.spec.Err = fmt.Errorf("stream: %w: the Recorder is closed or in use; give each Client its own", feeds.ErrConfig)
	}
	c.spec.Clock = cmp.Or(c.spec.Clock, new(auth.Clock))
	c.log = c.opts.Logger.With("venue", c.spec.Name)
	c.transport = web.NewTransport(c.spec.Network.Proxy, c.spec.Network.TLS)
	c.rest = &web.Client{Venue: c.spec.Name, Base: c.spec.RESTURL, Transport: c.transport, Clock: c.spec.Clock, Explain: c.spec.Explain}
	c.budget = rate.NewLimiter(rate.Inf, 0)
	if budget := c.spec.RESTBudget; budget > 0 {
		c.budget = rate.NewLimiter(rate.Limit(budget)/60, budget)
	}
	c.catalog.turn = make(chan struct{}, 1)
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// Close ends every subscription and connection, and waits for the Client's
// goroutines. It may be called again, and from any goroutine. It returns nil.
func (c *Client) Close() error {
	c.mu.Lock()
	for sub := range c.subs {
		sub.end(nil)
	}
	c.cancel() // closes each C, so it must follow the last event
	c.mu.Unlock()
	c.wg.Wait()
	c.transport.CloseIdleConnections()
	return nil
}

func (c *Client) nextID() int {
	c.lastID++
	return c.lastID
}

// spawn starts a goroutine that Close waits for. The caller holds mu.
func (c *Client) spawn(f func()) {
	if c.ctx.Err() == nil {
		c.wg.Go(f)
	}
}

func signal(ch chan struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// agenda finds the earliest of several deadlines.
type agenda struct{ now, next time.Time }

// due reports whether t has come, and otherwise notes it. The zero time never comes.
func (a *agenda) due(t time.Time) bool {
	if t.IsZero() {
		return false
	}
	if t.After(a.now) && t.Before(a.next) {
		a.next = t
	}
	return !t.After(a.now)
}
