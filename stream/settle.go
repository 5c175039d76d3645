package stream

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
)

// guard is the Client's lock. Unlock first finishes the work that its holder has
// caused, so the next holder finds every state up to date.
type guard struct {
	mutex  sync.Mutex
	settle func()
}

func (g *guard) Lock() { g.mutex.Lock() }

func (g *guard) Unlock() {
	g.settle()
	g.mutex.Unlock()
}

// settle carries out what the hub asks for, and has it judge the symbols that have changed.
func (c *Client) settle() {
	for c.hub.Unsettled() {
		now := time.Now()
		for _, r := range c.hub.Requests() {
			c.carryOut(r, now)
		}
		c.hub.Settle(now)
	}
	c.meter.Behind, c.meter.Full = false, nil
	c.setTimer()
}

func (c *Client) carryOut(r feed.Request, now time.Time) {
	ch := c.channels[r.Feed]
	if ch == nil {
		return // it has ended since
	}
	switch r.Action {
	case feed.Ping:
		c.pool.Ping(r.Conn)
	case feed.Renew:
		c.pool.Renew(r.Conn, r.Feed, r.Cause, r.Err, now)
	case feed.Replace:
		c.pool.Replace(r.Conn, r.Feed, r.Cause, r.Err, now)
	case feed.Restate:
		c.pool.Restate(r.Conn, r.Feed, r.Cause, r.Err, now)
	case feed.FetchSnapshot:
		c.fetchSnapshot(ch)
	case feed.CancelFetch:
		ch.snapshot.stop()
	case feed.Probe:
		c.probe(ch, now)
	case feed.Refuse:
		c.refuse(ch, r.Err)
	case feed.RefuseBook:
		c.refuse(ch, r.Err, feeds.KindBook, feeds.KindDelta)
	case feed.Fail:
		for sub := range c.hub.Subscribers(r.Feed) {
			c.subs[sub].end(r.Err)
		}
	}
}

// refuse ends the subscriptions of a channel that the venue will not serve, and
// names the symbol. If kinds are given, it ends only those.
func (c *Client) refuse(ch *channel, err error, kinds ...feeds.Kind) {
	for sub, selector := range c.hub.Subscribers(ch.id) {
		if kinds == nil || slices.Contains(kinds, selector.Kind) {
			c.subs[sub].end(fmt.Errorf("%s: %w", text.Printable(selector.String()), err))
		}
	}
}

// setTimer has tick called by the hub's next deadline. One timer serves them all, so no frame touches it.
func (c *Client) setTimer() {
	at := c.hub.Deadline()
	switch {
	case at.IsZero() && !c.timerAt.IsZero():
		c.timer.Stop()
		c.timerAt = time.Time{}
	case at.IsZero():
	case c.timer == nil:
		c.timer, c.timerAt = time.AfterFunc(time.Until(at), c.tick), at
	case c.timerAt.IsZero() || at.Before(c.timerAt):
		c.timer.Reset(time.Until(at))
		c.timerAt = at
	}
}

func (c *Client) tick() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timerAt = time.Time{}
	c.hub.Tick(time.Now())
}
