package stream

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/reconnect"
)

const (
	// snapshotGrace is how long the stream gets, after its ack, to bring a
	// snapshot or the first update that a REST snapshot must join.
	snapshotGrace = 500 * time.Millisecond
	maxRepairWait = 5 * time.Second
)

// repair paces a stale book's requests for a snapshot.
type repair struct {
	repairAt  time.Time // when to ask, or zero
	eager     bool      // ask as soon as an update comes
	fetching  bool
	outages   int // a fetch that spans one is of no use
	waits     *reconnect.Backoff
	liveSince time.Time
}

func (b *bookLane) schedule(at time.Time) {
	b.repairAt, b.eager = at, false
	b.feed.client.sweepBy(at)
}

// expect plans the first snapshot on a leg that has come up.
func (b *bookLane) expect(l *leg, now time.Time) {
	switch snapshot := b.feed.route.Snapshot; {
	case l.upAt.Before(now):
		b.schedule(now) // the channel was already running, so no snapshot is on its way
	case snapshot == nil:
		b.schedule(now.Add(b.feed.client.opts.Timeout))
	case b.repairAt.IsZero():
		b.schedule(now.Add(snapshotGrace))
		b.eager = !snapshot.Fallback
	}
}

// retry makes the book stale for the given reason, and asks again after a wait
// that grows until the book stays live for a while.
func (b *bookLane) retry(why error, now time.Time) {
	var uptime time.Duration
	if b.why == nil {
		uptime = now.Sub(b.liveSince)
	}
	b.why, b.doubtAt = why, time.Time{}
	b.feed.refresh(now)
	if b.waits == nil {
		policy := b.feed.client.opts.Backoff
		policy.Max = min(cmp.Or(policy.Max, maxRepairWait), maxRepairWait)
		policy.Healthy = min(cmp.Or(policy.Healthy, maxRepairWait), maxRepairWait)
		b.waits = reconnect.New(policy)
	}
	b.schedule(now.Add(b.waits.Next(uptime)))
}

// mend asks for a snapshot if one is due.
func (b *bookLane) mend(a *agenda) {
	f, c := b.feed, b.feed.client
	if b.why == nil || b.fetching || !f.carried(nil) || !a.due(b.repairAt) {
		return
	}
	snapshot := f.route.Snapshot
	if snapshot == nil {
		// The newest leg is the least likely to be handed over meanwhile.
		for i := len(f.legs) - 1; i >= 0; i-- {
			if l := f.legs[i]; l.up {
				l.conn.renew(l, feeds.CauseSequence, b.why, a.now)
				break
			}
		}
		b.schedule(a.now.Add(c.opts.Timeout))
		return
	}
	b.fetching, b.eager = true, false
	outages := b.outages
	c.spawn(func() {
		body, err := c.fetch(f.group.ctx, snapshot.Path, snapshot.Cost)
		c.mu.Lock()
		defer c.mu.Unlock()
		b.fetching = false
		now := time.Now()
		switch {
		case len(b.taps) == 0 || b.why == nil || f.group.ctx.Err() != nil:
		case errors.Is(err, feeds.ErrUnknownSymbol):
			f.refuse(err)
		case err != nil:
			c.log.Warn("snapshot failed", "channel", f.route.Channel, "err", err)
			b.retry(err, now)
		case outages == b.outages:
			b.joinSnapshot(body, now)
		default:
			c.sweepBy(now)
		}
	})
}

func (b *bookLane) joinSnapshot(body []byte, now time.Time) {
	f, c := b.feed, b.feed.client
	c.record(recording.Entry{Type: recording.Snapshot, At: now, Feed: f.id, Path: f.route.Snapshot.Path, Data: body})
	u, err := f.route.Snapshot.Decode(body)
	if err != nil {
		c.counts.DecodeErrors++
		err = fmt.Errorf("%s: %w: %w", c.spec.Name, feeds.ErrBadReply, err)
	} else {
		u.Snapshot = true
		b.stamp(&u, now)
		err = b.seq.Join(&u)
	}
	switch {
	case err == nil:
		b.checkHole(now)
	case b.why == nil: // the snapshot passed, and an update after it did not
		b.lose(feeds.CauseSequence, err, now)
	default:
		c.log.Warn("snapshot refused", "channel", f.route.Channel, "err", err)
		b.retry(err, now)
	}
}
