package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/budget"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
	"github.com/pricewatch/pricewatch/stream/internal/health"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
	"github.com/pricewatch/pricewatch/stream/internal/outbox"
	"github.com/pricewatch/pricewatch/stream/internal/session"
)

// logWait is how long Close waits for a slow logger.
const logWait = 250 * time.Millisecond

// Errors of this package, for errors.Is.
var (
	// ErrClosed is returned by calls on a closed Client.
	ErrClosed = errors.New("stream: client closed")
	// ErrSilent is why a subscription is stale when its topic has sent nothing for too long.
	ErrSilent = health.ErrSilent
)

// Client keeps the connections to one venue. It dials at the first Subscribe,
// and is safe for concurrent use.
type Client struct {
	spec      Spec
	opts      Options
	log       *logqueue.Queue
	transport *web.Transport
	rest      *web.Client
	budget    *budget.Budget
	catalog   catalog
	// needsData is set for good by a Recorder or a raw subscription, which need the bytes of frames.
	needsData atomic.Bool

	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup // every goroutine; they start only under mu, while ctx lasts

	// mu guards the fields below, and every subscription. Frames are decoded
	// before it is taken, and nothing waits under it.
	mu       guard
	pool     *session.Pool
	hub      *feed.Hub
	meter    outbox.Meter
	byKey    map[channelKey]*channel
	channels map[int]*channel
	subs     map[*feed.Subscription]*subscription
	lastID   int
	timer    *time.Timer // for the hub's deadlines
	timerAt  time.Time   // zero while it is not set
}

// New returns a Client for a venue. opts may be nil. A mistake in either is
// reported by Subscribe.
func New(venue Venue, opts *Options) *Client {
	c := &Client{byKey: map[channelKey]*channel{}, channels: map[int]*channel{}, subs: map[*feed.Subscription]*subscription{}}
	c.configure(venue, cmp.Or(opts, &Options{}))
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.mu.settle = c.settle
	c.catalog.turn = make(chan struct{}, 1)

	var handler slog.Handler
	if c.opts.Logger != nil {
		handler = c.opts.Logger.With("venue", c.spec.Name).Handler()
	}
	c.log = logqueue.New(handler)
	c.budget = budget.New(c.spec.RESTBudget)
	c.transport = web.NewTransport(c.spec.Network.Proxy, c.spec.Network.TLS)
	c.rest = &web.Client{Venue: c.spec.Name, Base: c.spec.RESTURL, Transport: c.transport, Clock: c.spec.Clock, Explain: c.spec.Explain}

	hub := feed.Config{Venue: c.spec.Name, Backoff: c.opts.Backoff, Timeout: c.opts.Timeout, Log: c.log}
	if c.opts.Recorder != nil {
		hub.Record = c.record
		c.needsData.Store(true)
	}
	c.hub = feed.NewHub(hub)
	c.pool = session.NewPool(c.ctx, session.Config{
		Lock: &c.mu, Listener: c.hub, Spawn: c.spawn, SyncClock: c.syncClock,
		Venue: c.spec.Name, Transport: c.transport, Clock: c.spec.Clock, Explain: c.spec.Explain, Budget: c.budget, Log: c.log,
		Backoff: c.opts.Backoff, Connections: c.opts.Connections, Heartbeat: c.opts.Heartbeat, Timeout: c.opts.Timeout,
		MaxFrameSize: c.opts.MaxFrameSize, Compression: c.opts.Compression,
	})
	return c
}

// configure takes the settings, and leaves any mistake in spec.Err.
func (c *Client) configure(venue Venue, opts *Options) {
	if venue != nil {
		c.spec = venue.Spec()
	}
	c.spec.Clock = cmp.Or(c.spec.Clock, new(auth.Clock))
	var err error
	c.opts, err = opts.withDefaults()
	if c.spec.Name == "" || c.spec.Route == nil {
		err = fmt.Errorf("stream: %w: the venue needs a Name and a Route", feeds.ErrConfig)
	}
	c.spec.Err = cmp.Or(c.spec.Err, err)
	if c.spec.Err != nil || c.opts.Recorder == nil {
		return
	}
	if !c.opts.Recorder.writer.Claim(c.spec.Name) {
		c.spec.Err = fmt.Errorf("stream: %w: the Recorder is closed or in use; give each Client its own", feeds.ErrConfig)
	}
}

// Close ends every subscription and connection, and waits for the Client's
// goroutines. It may be called again, and from any goroutine. It returns nil.
func (c *Client) Close() error {
	c.mu.Lock()
	for _, sub := range c.subs {
		sub.end(nil)
	}
	c.cancel() // closes each C, so it must follow the last event
	c.mu.Unlock()
	c.wg.Wait()
	c.transport.CloseIdleConnections()
	c.log.Flush(logWait)
	return nil
}

// Handover replaces every open connection with no loss: it opens and
// authenticates a new one, switches once that has caught up, and then closes the
// old one. Call it after rotating a key. If a new connection is refused, the old
// one carries on and the error is returned. ctx bounds the wait only.
//
// The Client hands over by itself before a known lifetime ends, and on a
// venue's shutdown notice.
func (c *Client) Handover(ctx context.Context) error {
	// A connection that is on its way may have the old key, so it is replaced in its turn.
	_ = c.awaitAll(ctx, c.pool.Opening)
	cutShort := ctx.Err()
	err := c.awaitAll(ctx, c.pool.Handover)
	if c.ctx.Err() != nil {
		return ErrClosed
	}
	return cmp.Or(cutShort, err)
}

// awaitAll calls start under mu, and returns the first error among its results.
func (c *Client) awaitAll(ctx context.Context, start func() []<-chan error) error {
	c.mu.Lock()
	results := start() // none once it is closed
	c.mu.Unlock()

	var first error
	for _, result := range results {
		select {
		case err := <-result:
			first = cmp.Or(first, err)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return first
}

// nextID needs mu.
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
