package stream

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/reconnect"
)

// conn is one attempt at a connection. Its link's goroutine dials and writes,
// and a second one reads.
type conn struct {
	client   *Client
	id       int
	link     *link // nil in a replay
	endpoint *Endpoint
	ctx      context.Context
	kill     context.CancelCauseFunc
	wake     chan struct{}

	// Set by dial, before the reader starts.
	socket       *socket
	secrets      text.Secrets
	signed       bool
	signedAt     time.Time
	signedOffset time.Duration

	decode Decoder  // owned by the reader
	behind []waiter // owned by whichever goroutine commits

	// Guarded by Client.mu.
	legs     map[string]*leg
	released map[string]bool // unsubscribed from, and not yet acked again
	requests
	loginAt      time.Time // set while the login awaits its ack
	openAt       time.Time // set once it is logged in
	replies      [][]byte
	nextSend     time.Time
	nextBeat     time.Time
	noticedAt    time.Time // that the peer had gone quiet
	pinging      bool
	pingWanted   bool
	blockedAt    time.Time // set while the reader waits for a consumer
	resumedAt    time.Time
	complainedAt time.Time
	retiring     bool      // it wants a successor
	suspect      bool      // and should go even if it gets none
	retireAt     time.Time // by age
	earliest     time.Time // that it may ask for a successor, so that a venue cannot cause a hot loop
}

func newConn(c *Client, id int, ep *Endpoint) *conn {
	return &conn{client: c, id: id, endpoint: ep, decode: ep.NewDecoder(), legs: map[string]*leg{}, released: map[string]bool{}, wake: make(chan struct{}, 1)}
}

// sortedLegs returns the legs in the order of their feeds, for exact replays.
func (c *conn) sortedLegs() []*leg {
	return slices.SortedFunc(maps.Values(c.legs), func(a, b *leg) int { return a.feed.id - b.feed.id })
}

// serve dials and runs the connection, and returns why it ended.
func (c *conn) serve(private bool) error {
	login, err := c.dial(private)
	if c.socket == nil {
		return err
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	defer c.socket.ws.CloseNow() //nolint:errcheck // a close handshake could take 10s on a dead peer
	defer c.kill(nil)
	if err != nil {
		return err
	}

	c.client.mu.Lock()
	if now := time.Now(); login == nil {
		c.open(now)
	} else {
		c.loginAt, c.replies = now, [][]byte{login}
	}
	c.client.mu.Unlock()
	if runtime.GOMAXPROCS(0) > 1 {
		c.socket.wire.helpers, c.socket.wire.done = &wg, c.ctx.Done()
	}
	wg.Go(func() { c.kill(c.read()) })

	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for c.ctx.Err() == nil {
		c.client.mu.Lock()
		a := agenda{now: time.Now()}
		a.next = a.now.Add(c.client.opts.Heartbeat)
		frame, ping := c.plan(&a)
		c.client.mu.Unlock()

		switch {
		case ping:
			wg.Go(func() { c.ping(a.now) })
		case frame != nil:
			c.write(frame)
		default:
			timer.Reset(time.Until(a.next))
			select {
			case <-c.wake:
			case <-timer.C:
			case <-c.ctx.Done():
			}
		}
	}
	return context.Cause(c.ctx)
}

// open starts the connection's working life, once it is logged in.
func (c *conn) open(now time.Time) {
	client, opts := c.client, &c.client.opts
	c.loginAt, c.openAt, c.nextBeat = time.Time{}, now, now.Add(opts.Heartbeat)
	if c.earliest = now; c.link.old != nil {
		c.earliest = now.Add(reconnect.New(opts.Backoff).Next(0))
	}
	if lifetime := cmp.Or(opts.Lifetime, c.endpoint.Lifetime); lifetime > 0 {
		c.retireAt = now.Add(lifetime - min(lifetime/4, 30*time.Minute))
	}
	client.trusted = client.trusted || c.signed
	if c.link.redialing {
		client.counts.Reconnects++
	}
	c.link.opened()
	if log := client.log.With("url", c.endpoint.URL); c.signed {
		log.Info("connected", "signed_at", c.signedAt.UTC().Format("15:04:05.000"))
	} else {
		log.Info("connected")
	}
	for _, l := range c.sortedLegs() {
		c.want(l, now)
	}
}

// plan checks every deadline, and returns the next thing to send, if one is due.
func (c *conn) plan(a *agenda) (frame []byte, ping bool) {
	opts := &c.client.opts
	quietSince := later(c.socket.wire.lastHeard(), c.resumedAt)
	if err := c.overdue(a, quietSince); err != nil {
		c.kill(err)
		return nil, false
	}
	open := !c.openAt.IsZero()
	if open {
		c.link.tendHandover(a)
	}
	if !c.nextSend.IsZero() && !a.due(c.nextSend) {
		return nil, false
	}
	switch {
	case len(c.replies) > 0:
		frame, c.replies = c.replies[0], c.replies[1:]
	case !open:
	case c.endpoint.Ping != nil && a.due(c.nextBeat):
		frame, c.nextBeat = c.endpoint.Ping(c.client.spec.Clock.Now()), a.now.Add(opts.Heartbeat)
	case !c.pinging && (c.pingWanted || a.due(quietSince.Add(opts.Heartbeat))):
		ping, c.pinging, c.pingWanted = true, true, false
	default:
		frame = c.nextRequest(a)
	}
	if interval := cmp.Or(opts.SendInterval, c.endpoint.SendInterval); interval > 0 && (ping || frame != nil) {
		c.nextSend = a.now.Add(interval)
	}
	return frame, ping
}

// overdue returns an error if the venue has kept the connection waiting too long.
func (c *conn) overdue(a *agenda, quietSince time.Time) error {
	opts := &c.client.opts
	deadAfter := 3 * opts.Heartbeat
	switch {
	case !c.blockedAt.IsZero():
		// Reconnecting puts a gap exactly where the venue's silent loss could begin.
		if c.endpoint.Discards && a.due(c.blockedAt.Add(deadAfter)) {
			return fmt.Errorf("a consumer blocked for %v, and this venue discards what is not read", deadAfter)
		}
	case !c.loginAt.IsZero():
		if a.due(c.loginAt.Add(opts.Timeout)) {
			return fmt.Errorf("the login was not answered within %v", opts.Timeout)
		}
	case c.unanswered(a, quietSince):
		return fmt.Errorf("%w: nothing for %v, not even a pong", ErrSilent, deadAfter)
	case len(c.inFlight) > 0 && !c.endpoint.Unacked && a.due(later(c.inFlight[0].sentAt, c.resumedAt).Add(opts.Timeout)):
		return fmt.Errorf("a subscribe was not answered within %v", opts.Timeout)
	}
	return nil
}

// unanswered reports whether the peer has stayed quiet for two heartbeats since
// that was noticed. So a pause of this process does not count against it.
func (c *conn) unanswered(a *agenda, quietSince time.Time) bool {
	beat := c.client.opts.Heartbeat
	if !a.due(quietSince.Add(beat)) {
		return false
	}
	if !c.noticedAt.After(quietSince) {
		c.noticedAt = a.now
	}
	return a.due(c.noticedAt.Add(2 * beat))
}

func (c *conn) write(frame []byte) {
	ctx, cancel := context.WithTimeout(c.ctx, c.client.opts.Timeout)
	defer cancel()
	if err := c.socket.ws.Write(ctx, websocket.MessageText, frame); err != nil {
		// The reader may still have frames to deliver, and a better reason.
		_ = reconnect.Sleep(ctx, time.Second)
		c.kill(err)
	}
}

// ping waits for a pong, which also covers the legs that came up elsewhere before it was sent.
func (c *conn) ping(sentAt time.Time) {
	if c.socket.ws.Ping(c.ctx) != nil {
		return
	}
	c.client.mu.Lock()
	defer c.client.mu.Unlock()
	c.pinging = false
	signal(c.wake)
	for _, by := range c.legs {
		for _, l := range by.feed.legs {
			if l != by && l.up && by.up {
				by.feed.cover(l, by, sentAt)
			}
		}
	}
}

// abandon takes the connection out of every feed.
func (c *conn) abandon(err error, now time.Time) {
	for _, l := range c.sortedLegs() {
		l.lower(feeds.CauseReconnect, err, now)
		l.leave(now)
	}
	c.requests = requests{}
}
