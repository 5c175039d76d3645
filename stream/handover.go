package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const handoverPoll = 2 * time.Millisecond

var errHandedOver = errors.New("handed over")

// Handover replaces every open connection with no loss: it opens and
// authenticates a new one, switches once that has caught up, and then closes the
// old one. Call it after rotating a key. If a new connection is refused, the old
// one carries on and the error is returned. ctx bounds the wait only.
//
// The Client hands over by itself before a known lifetime ends, and on a
// venue's shutdown notice.
func (c *Client) Handover(ctx context.Context) error {
	c.mu.Lock()
	if c.ctx.Err() != nil {
		c.mu.Unlock()
		return ErrClosed
	}
	var results []chan error
	for _, g := range c.groups {
		for _, l := range slices.Clone(g.links) {
			if l.isOpen() && l.old == nil {
				result := make(chan error, 1)
				next := l.successor()
				next.waiters, results = append(next.waiters, result), append(results, result)
			}
		}
	}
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
	if c.ctx.Err() != nil {
		return ErrClosed
	}
	return first
}

func (l *link) successor() *link {
	if l.next == nil {
		l.next = l.group.addLink()
		l.next.old = l
	}
	return l.next
}

func (l *link) notify(err error) {
	for _, waiter := range l.waiters {
		waiter <- err
	}
	l.waiters = nil
}

// tendHandover finishes the handover to l's open connection, or starts the one from it.
func (l *link) tendHandover(a *agenda) {
	c, client := l.conn, l.group.client
	if l.old == nil && l.waiters == nil {
		if c.retiring = c.retiring || a.due(c.retireAt); c.retiring && a.due(c.earliest) {
			l.successor()
		}
		return
	}
	if !c.caughtUp(a.now) {
		if limit := 3 * client.opts.Timeout; l.old != nil && a.due(later(c.openAt, c.nextSend).Add(limit)) {
			c.kill(fmt.Errorf("the new connection did not catch up within %v", limit))
		}
		a.due(a.now.Add(handoverPoll))
		return
	}
	if old := l.old; old != nil {
		if old.conn != nil {
			old.conn.abandon(errHandedOver, a.now)
			old.conn.openAt = time.Time{}
			old.conn = nil
		}
		old.retire(nil)
		client.counts.Handovers++
		client.log.Info("handed over", "url", c.endpoint.URL)
	}
	l.notify(nil)
	signal(c.wake)
}

func (c *conn) caughtUp(now time.Time) bool {
	for _, l := range c.legs {
		if !l.up {
			return false
		}
		for _, ln := range l.feed.lanes {
			if l.feed.carried(l) && !ln.ready(l, now) {
				return false
			}
		}
	}
	return true
}

// handoverFailed decides whether l, a successor whose connection failed, tries again.
func (l *link) handoverFailed(err error, excused bool) {
	l.redialing = false
	switch old := l.old.conn; {
	case excused:
	case old != nil && old.suspect:
		old.kill(err) // the venue may allow only one connection
	case old != nil && old.retiring:
		l.notify(err)
	default:
		l.retire(err)
	}
}
