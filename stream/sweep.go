package stream

import (
	"errors"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
)

const (
	probeAfter = 2 * time.Second
	// A topic that stays silent on new connections gets up to 2^4 times as long each time.
	maxSilenceDoublings = 4
)

// sweepBy has every feed's deadlines checked no later than at. One goroutine
// does that for the whole Client, so that no frame has to touch a timer.
func (c *Client) sweepBy(at time.Time) {
	switch {
	case c.sweepAt.IsZero():
		c.sweepAt = at
		c.spawn(c.sweep)
	case at.Before(c.sweepAt):
		c.sweepAt = at
		signal(c.nudge)
	}
}

func (c *Client) sweep() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		c.mu.Lock()
		a := agenda{now: time.Now()}
		if a.next = a.now.Add(time.Second); !c.sweepAt.After(a.now) {
			c.sweepAt = a.next
			for _, f := range c.feeds {
				f.sweep(&a)
			}
			if a.next.Before(c.sweepAt) {
				c.sweepAt = a.next
			}
		}
		// The floor keeps a burst of acks from causing a sweep each.
		timer.Reset(max(time.Until(c.sweepAt), time.Millisecond))
		c.mu.Unlock()
		select {
		case <-timer.C:
		case <-c.nudge:
		case <-c.ctx.Done():
			return
		}
	}
}

func (f *feed) sweep(a *agenda) {
	for _, l := range f.legs {
		if !l.conn.blockedAt.IsZero() {
			a.due(a.now.Add(settle))
			return // what it is waiting for may lie unread in the socket
		}
	}
	for _, ln := range f.lanes {
		if a.due(ln.deadline()) {
			f.client.record(recording.Entry{Type: recording.Expire, At: a.now, Feed: f.id, Kind: ln.kind})
			ln.expire(a.now)
			f.client.sweepBy(a.now)
		}
		if book, ok := ln.channelLane.(*bookLane); ok {
			book.mend(a)
		}
	}
	var limit time.Duration
	for _, m := range f.members {
		if m.staleAfter > 0 && (limit == 0 || m.staleAfter < limit) {
			limit = m.staleAfter
		}
	}
	for _, l := range f.legs {
		if !l.up {
			continue
		}
		quietSince := later(later(l.lastData, l.upAt), l.conn.resumedAt)
		if limit > 0 && a.due(quietSince.Add(min(limit, 24*time.Hour*365)<<min(f.silences, maxSilenceDoublings))) {
			f.silenced(l, limit, a.now)
		} else if !f.heard && a.due(quietSince.Add(probeAfter)) {
			f.probe()
		}
	}
}

// silenced renews a leg that has had no data, and replaces its connection if that was tried.
func (f *feed) silenced(l *leg, limit time.Duration, now time.Time) {
	err := fmt.Errorf("%s: %w: %s sent nothing for %v", f.client.spec.Name, ErrSilent, f.route.Channel, limit)
	f.client.log.Warn("topic is stale", "err", err)
	if f.silent = f.silent || !f.carried(l); !l.renewed && l.conn.endpoint.Subscribe != nil {
		l.renewed = true
		l.conn.renew(l, feeds.CauseSilence, err, now)
		return
	}
	if f.silent {
		f.silences++
	}
	l.conn.replace(l, feeds.CauseSilence, err, now)
}

// probe asks whether a silent channel's symbol exists, on a venue that acks any.
// It leaves half of the REST budget to the books.
func (f *feed) probe() {
	c := f.client
	if c.spec.RESTBudget > 0 && c.budget.Tokens() < float64(c.spec.RESTBudget/2+f.route.ProbeCost) {
		return
	}
	f.heard = true
	c.budget.ReserveN(time.Now(), f.route.ProbeCost)
	c.spawn(func() {
		if _, err := c.fetch(f.group.ctx, f.route.ProbePath, 0); errors.Is(err, feeds.ErrUnknownSymbol) {
			c.mu.Lock()
			defer c.mu.Unlock()
			f.refuse(err)
		}
	})
}
