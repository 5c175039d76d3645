package stream

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

const (
	// A venue that sends only old updates, this many and for this long, has restarted its ids.
	restartUpdates = 8
	restartTime    = 5 * time.Second

	slabLevels = 512
)

var (
	errNoSnapshot = errors.New("waiting for a snapshot")
	errRestarted  = fmt.Errorf("%w: the venue's update ids went back", feeds.ErrBadBook)
	errUnproven   = fmt.Errorf("%w: an update may have been lost with a connection", feeds.ErrBadBook)
	errBrokenBook = fmt.Errorf("%w: an update could not be read", feeds.ErrBadBook)
)

// bookLane keeps a feed's book from all of its legs, for book and delta
// subscribers. repair.go gets it a snapshot when it needs one.
type bookLane struct {
	feed *feed
	seq  feeds.Sequencer
	taps []*bookTap
	why  error // it is stale, or nil

	doubtAt  time.Time // when to give up on proof that a failover lost nothing
	olds     int       // updates in a row that were older than the book
	oldSince time.Time

	repair
	book  feeds.Book // scratch
	delta feeds.Delta
}

// bookTap has either books or deltas.
type bookTap struct {
	member *member
	books  receiver[feeds.Book]
	deltas receiver[feeds.Delta]
	owed   feeds.Cause
	slab   []feeds.Level // what is left of it
}

// own copies levels for the subscriber. Several changes share one allocation, but no level.
func (t *bookTap) own(levels []feeds.Level) []feeds.Level {
	if len(levels) > slabLevels/4 {
		return slices.Clip(slices.Clone(levels))
	}
	if len(levels) >= len(t.slab) {
		t.slab = make([]feeds.Level, slabLevels)
	}
	n := copy(t.slab, levels)
	levels, t.slab = t.slab[:n:n], t.slab[n:]
	return levels
}

func newBookLane(f *feed) *bookLane {
	b := &bookLane{feed: f, why: errNoSnapshot}
	b.seq.Applied = b.applied
	return b
}

func (b *bookLane) take(l *leg, frame *Frame, now time.Time) {
	for i := range frame.Updates {
		u := &frame.Updates[i]
		b.stamp(u, now)
		if b.restarted(l, u) {
			b.lose(feeds.CauseSequence, errRestarted, now)
			b.seq.Reset()
			l.high = 0
		}
		if u.Snapshot && l.high == 0 && len(b.feed.legs) > 1 {
			u.From = math.MaxUint64 // it must not stand in for changes that another leg will bring
		}
		l.high = max(l.high, u.Seq)
		if err := b.seq.Add(u); err != nil {
			b.lose(feeds.CauseSequence, err, now)
		}
		b.checkHole(now)
		if _, open := b.seq.Hole(); !open {
			b.trust(now)
		}
	}
	if b.why != nil && b.eager {
		b.schedule(now)
	}
}

func (b *bookLane) stamp(u *feeds.BookUpdate, now time.Time) {
	u.Venue, u.Received = b.feed.client.spec.Name, now
	if u.Symbol == "" {
		u.Symbol = b.taps[0].member.route.Symbol
	}
}

// restarted reports whether u shows that the venue counts afresh, which would
// otherwise freeze the book, with every update ignored as a repeat.
func (b *bookLane) restarted(l *leg, u *feeds.BookUpdate) bool {
	seq, live := b.seq.Seq()
	switch {
	case !live || u.Seq >= seq || l.high < seq && b.streamed(seq): // the last is a leg that lags another
		return false
	case l.high >= seq && u.Snapshot && b.feed.route.ReorderWindow == 0:
		return true
	}
	if b.olds++; b.olds == 1 {
		b.oldSince = u.Received
	}
	return b.olds >= restartUpdates && u.Received.Sub(b.oldSince) > restartTime
}

// streamed reports whether some leg has reached seq, which a REST snapshot's id may never be.
func (b *bookLane) streamed(seq uint64) bool {
	return slices.ContainsFunc(b.feed.legs, func(l *leg) bool { return l.up && l.high >= seq })
}

// trust ends the doubt after a failover.
func (b *bookLane) trust(now time.Time) {
	if !b.doubtAt.IsZero() {
		b.doubtAt = time.Time{}
		b.feed.refresh(now)
	}
}

// checkHole gives up on a missing update as soon as no leg can still bring it.
func (b *bookLane) checkHole(now time.Time) {
	for _, open := b.seq.Hole(); open; _, open = b.seq.Hole() {
		if b.feed.route.ReorderWindow > 0 || b.lagging() {
			b.feed.client.sweepBy(b.deadline())
			return
		}
		b.giveUp(now)
	}
}

func (b *bookLane) lagging() bool {
	seq, _ := b.seq.Seq()
	return slices.ContainsFunc(b.feed.legs, func(l *leg) bool { return l.up && l.high <= seq })
}

func (b *bookLane) giveUp(now time.Time) {
	if !b.doubtAt.IsZero() {
		b.owe(feeds.CauseReconnect)
	}
	b.owe(feeds.CauseSequence)
	if err := b.seq.GiveUp(); err != nil {
		b.lose(feeds.CauseSequence, err, now)
	}
}

func (b *bookLane) owe(cause feeds.Cause) {
	for _, t := range b.taps {
		t.owed = cmp.Or(t.owed, cause)
	}
}

// lose makes the book stale and asks for a snapshot.
func (b *bookLane) lose(cause feeds.Cause, err error, now time.Time) {
	b.feed.client.log.Warn("book is stale", "channel", b.feed.route.Channel, "err", err)
	b.owe(cause)
	b.retry(err, now)
}

// applied passes a checked update on.
func (b *bookLane) applied(d *feeds.Delta) {
	b.olds = 0
	b.trust(d.Received)
	if b.why != nil {
		b.why, b.liveSince, b.repairAt = nil, d.Received, time.Time{}
		b.feed.refresh(d.Received)
	}
	for _, t := range b.taps {
		b.send(t, d)
	}
}

// send gives t the book, or the change d. A nil d starts t from a snapshot.
func (b *bookLane) send(t *bookTap, d *feeds.Delta) {
	var gap *feeds.Gap
	if t.owed != "" {
		gap, t.owed = &feeds.Gap{Cause: t.owed}, ""
	}
	if t.books != nil {
		b.book, _ = b.seq.Book().Top(t.member.selector.Depth)
		b.book.Gap = gap
		t.books.put(&b.book)
		return
	}
	if box, ok := t.deltas.(*outbox[feeds.Delta]); ok && d != nil {
		if dropped := box.purge(d.Symbol); dropped != nil {
			gap, d = mergeGaps(dropped, gap), nil
		}
	}
	if d == nil || d.Snapshot {
		b.delta, _ = b.seq.Book().Snapshot()
	} else {
		b.delta = *d
		b.delta.Bids, b.delta.Asks = t.own(d.Bids), t.own(d.Asks)
	}
	b.delta.Gap = gap
	t.deltas.put(&b.delta)
}

func (b *bookLane) attach(t *bookTap) {
	b.taps = append(b.taps, t)
	b.seq.Depth = max(b.seq.Depth, t.member.selector.Depth, feeds.DefaultDepth)
	if b.why == nil {
		b.send(t, nil)
	}
}

func (b *bookLane) detach(m *member) bool {
	b.taps = slices.DeleteFunc(b.taps, func(t *bookTap) bool { return t.member == m })
	return len(b.taps) == 0
}

func (b *bookLane) stale() error {
	if !b.doubtAt.IsZero() {
		return errUnproven
	}
	return b.why
}

func (b *bookLane) join(*leg)  {}
func (b *bookLane) leave(*leg) {}

func (b *bookLane) up(l *leg, now time.Time) {
	if b.why != nil {
		b.expect(l, now)
	}
}

func (b *bookLane) down(_ *leg, cause feeds.Cause, now time.Time) {
	// Another leg that is on its way up may yet carry on from where this one stopped.
	if !b.feed.carried(nil) && (len(b.feed.legs) == 1 || b.why != nil || cause != feeds.CauseReconnect) {
		b.owe(cause)
		b.seq.Reset()
		b.why, b.doubtAt, b.repairAt = errNoSnapshot, time.Time{}, time.Time{}
		b.outages++
		return
	}
	// A leg that has brought nothing yet cannot vouch for the moment before it was up.
	if b.why == nil && b.doubtAt.IsZero() && !slices.ContainsFunc(b.feed.legs, func(l *leg) bool { return l.up && (l.high > 0 || l.covered) }) {
		b.doubtAt = now.Add(patience)
		b.feed.client.sweepBy(b.doubtAt)
		b.feed.refresh(now)
	}
	b.checkHole(now)
}

// broken leaves it to the next update to show a hole, unless the frame was
// surely this book's and no other leg can bring it.
func (b *bookLane) broken(l *leg, sure bool, now time.Time) {
	switch {
	case b.feed.carried(l):
	case sure:
		b.seq.Reset()
		b.lose(feeds.CauseUndecodable, errBrokenBook, now)
	default:
		b.owe(feeds.CauseUndecodable)
	}
}

func (b *bookLane) cover(l, by *leg, before time.Time) bool {
	changed := !l.covered && !l.upAt.After(before) && (by.high > 0 || by.covered || by.upAt.Before(l.upAt))
	l.covered = l.covered || changed
	return changed
}

func (b *bookLane) deadline() time.Time {
	since, open := b.seq.Hole()
	switch {
	case !open:
		return b.doubtAt
	case b.lagging():
		return since.Add(max(patience, b.feed.route.ReorderWindow))
	}
	return since.Add(b.feed.route.ReorderWindow)
}

func (b *bookLane) expire(now time.Time) {
	if _, open := b.seq.Hole(); open {
		b.giveUp(now)
		b.checkHole(now)
	} else if b.why == nil {
		b.seq.Reset()
		b.lose(feeds.CauseReconnect, errUnproven, now)
	}
}

func (b *bookLane) ready(l *leg, now time.Time) bool {
	_, open := b.seq.Hole()
	return b.why != nil || !open && (l.high > 0 || l.covered && now.Sub(l.upAt) > settle)
}
