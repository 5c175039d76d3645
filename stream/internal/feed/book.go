package feed

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
	"github.com/pricewatch/pricewatch/stream/internal/merge"
)

const (
	// snapshotGrace is how long the stream gets, after its ack, to bring a
	// snapshot or the first update that a REST snapshot must join.
	snapshotGrace = 500 * time.Millisecond
	maxRepairWait = 5 * time.Second
	// maxRefusals is how many snapshots in a row may be refused before that is final.
	maxRefusals = 3
)

// fetchState is how far a book is with asking for a snapshot.
type fetchState int

const (
	fetchIdle     fetchState = iota
	fetchOnUpdate            // it asks as soon as an update comes
	fetchProbing             // it asks once it is known whether the symbol trades
	fetchRunning
)

// bookLane keeps a feed's book for the subscribers of books and of deltas, and
// gets it a snapshot when it needs one.
type bookLane struct {
	laneState
	merger      *merge.Book
	subscribers []*bookSubscriber
	probeFirst  func(now time.Time) bool

	repair   repair
	fetch    fetchState
	refusals int
	fetchErr error // why the last snapshot was of no use
	frameErr error // of the frame being merged
	wasLive  bool  // since the last failure
	worked   bool  // ever
	holeAt   timer
	now      time.Time

	book  feeds.Book // scratch
	delta feeds.Delta
}

// bookSubscriber has either books or deltas.
type bookSubscriber struct {
	*member
	books  Sink[feeds.Book]
	deltas Sink[feeds.Delta]
	owed   feeds.Cause
}

func newBookLane(f *feed) lane {
	l := &bookLane{}
	l.init(f, feeds.KindBook, l)
	l.merger = merge.NewBook(f.route.ReorderWindow, l)
	l.repair.timer.fire, l.holeAt.fire = l.askSnapshot, l.sync
	l.probeFirst = func(now time.Time) bool {
		first := f.needsProbe() && (f.probe.running || f.probe.askedAt.IsZero())
		if first {
			f.askProbe(now)
		}
		return first
	}
	l.sync(time.Time{})
	return l
}

// sync follows each call of the merger.
func (l *bookLane) sync(now time.Time) {
	stale := l.merger.Stale(now)
	switch {
	case stale == nil:
		l.update(&l.unreadable, nil)
		l.timers.setBy(&l.holeAt, l.merger.StaleAt())
	case l.fetchErr != nil:
		stale = l.fetchErr
	}
	l.update(&l.incomplete, stale)
	l.timers.setBy(&l.timer, l.merger.Deadline())
}

func (l *bookLane) take(c *Conn, f *Frame) {
	l.now = f.At
	for i := range f.Updates {
		u := &f.Updates[i]
		l.stamp(u, f.At)
		// The snapshot that starts a stream may bear the time of a quiet book's last change.
		if !u.Snapshot || l.merger.Flows(c.id) {
			l.measure(f, u.Time)
		}
		l.merger.Take(c.id, u)
		if u.Snapshot {
			l.askAgainSoon()
		}
	}
	if l.fetch == fetchOnUpdate || l.fetch == fetchProbing {
		l.fetch = fetchIdle
		l.timers.set(&l.repair.timer, f.At)
	}
	l.sync(f.At)
}

func (l *bookLane) stamp(u *feeds.BookUpdate, now time.Time) {
	u.Venue, u.Received = l.Venue, now
	if u.Symbol == "" {
		u.Symbol = l.subscribers[0].Symbol
	}
}

func (l *bookLane) broken(conn int, f *Frame, sure bool) {
	l.now, l.frameErr = f.At, f.Err
	l.merger.Broken(conn, sure, f.At)
	l.sync(f.At)
}

func (l *bookLane) join(conn int)                      { l.merger.Join(conn) }
func (l *bookLane) leave(conn int)                     { l.merger.Leave(conn) }
func (l *bookLane) deadline() time.Time                { return l.merger.Deadline() }
func (l *bookLane) ready(conn int, now time.Time) bool { return l.merger.Ready(conn, now) }

func (l *bookLane) up(conn int, upAt, now time.Time) {
	l.merger.Up(conn, upAt)
	switch {
	case !l.merger.NeedsSnapshot():
	case upAt.Before(now):
		l.timers.set(&l.repair.timer, now) // the channel was already running, so no snapshot is on its way
	case l.route.Snapshots == FromStream:
		l.repair.await(l.env, now)
	case l.repair.timer.at.IsZero() && l.fetch == fetchIdle:
		l.timers.set(&l.repair.timer, now.Add(snapshotGrace))
		if l.route.Snapshots == FromREST {
			l.fetch = fetchOnUpdate
		}
	}
}

func (l *bookLane) down(conn int, cause feeds.Cause, now time.Time) {
	l.now = now
	l.merger.Down(conn, cause, now)
	if !l.carried() {
		l.lag = 0
		l.stopRepair() // a snapshot that spans an outage is of no use
	} else if cause == feeds.CauseReconnect {
		l.askAgainSoon()
	}
	l.sync(now)
}

func (l *bookLane) cover(conn, by int, before, now time.Time) bool {
	proved := l.merger.Cover(conn, by, before)
	l.sync(now)
	return proved
}

func (l *bookLane) expire(now time.Time) {
	l.now = now
	l.merger.Expire(now)
	l.sync(now)
}

// Apply implements merge.BookOutput.
func (l *bookLane) Apply(d *feeds.Delta) {
	if d.Snapshot {
		l.stopRepair()
		l.refusals, l.wasLive, l.worked, l.repair.wholeAt = 0, true, true, l.now
	}
	for _, to := range l.subscribers {
		l.send(to, d)
	}
}

// send gives a subscriber the book, or the change d. A nil d starts it from a snapshot.
func (l *bookLane) send(to *bookSubscriber, d *feeds.Delta) {
	var gap *feeds.Gap
	if to.owed != "" {
		gap, to.owed = &feeds.Gap{Cause: to.owed}, ""
		l.counts.Gaps++
	}
	book := l.merger.OrderBook()
	header := &l.delta.Header
	switch {
	case to.books != nil:
		l.book, _ = book.Top(to.Selector.Depth)
		header = &l.book.Header
	case d == nil || d.Snapshot:
		l.delta, _ = book.Snapshot()
	default:
		l.delta = *d
	}
	header.Gap = gap
	if d == nil || d.Snapshot {
		to.watch.sub.name(header.Symbol, to.watch)
	}
	to.watch.note(header.Received, l.lag)
	if to.books != nil {
		to.books.Put(&l.book)
	} else {
		to.deltas.Put(&l.delta)
	}
}

// Lose implements merge.BookOutput.
func (l *bookLane) Lose(cause feeds.Cause) {
	if cause == feeds.CauseUndecodable && l.unreadable == nil {
		l.update(&l.unreadable, l.frameErr)
	}
	for _, to := range l.subscribers {
		to.owed = cmp.Or(to.owed, cause)
		to.watch.lose(false)
	}
}

// Failed implements merge.BookOutput.
func (l *bookLane) Failed(err error) {
	l.warn("book is stale", err)
	l.fetchErr = nil
	l.retry()
}

func (l *bookLane) warn(message string, err error) {
	l.Log.Warn(message, slog.String("channel", text.Printable(l.route.Channel)), logqueue.Err(err))
}

func (l *bookLane) retry() {
	policy := l.Backoff
	policy.Max = min(cmp.Or(policy.Max, maxRepairWait), maxRepairWait)
	policy.Healthy = min(cmp.Or(policy.Healthy, maxRepairWait), maxRepairWait)
	l.repair.after(l.env, policy, l.wasLive, l.now)
	l.wasLive = false
}

// askAgainSoon cuts short the wait for a snapshot from the stream, once that has
// been refused or its connection may have gone.
func (l *bookLane) askAgainSoon() {
	if l.route.Snapshots == FromStream && l.merger.NeedsSnapshot() {
		l.retry()
	}
}

func (l *bookLane) askSnapshot(now time.Time) {
	switch {
	case !l.merger.NeedsSnapshot() || !l.carried() || l.fetch == fetchRunning:
	case l.waiting:
		l.timers.set(&l.repair.timer, now.Add(blockedPoll))
	case l.route.Snapshots == FromStream:
		// The newest connection is the least likely to be handed over meanwhile.
		newest := l.upConns[len(l.upConns)-1]
		l.ask(Request{Action: Renew, Feed: l.id, Conn: newest.id, Cause: feeds.CauseSequence, Err: l.incomplete})
		l.repair.await(l.env, now)
	case l.probeFirst(now):
		l.fetch = fetchProbing // a halted symbol's book must not be live for a moment
	default:
		l.fetch = fetchRunning
		l.ask(Request{Action: FetchSnapshot, Feed: l.id})
	}
}

func (l *bookLane) probed(now time.Time) {
	if l.fetch == fetchProbing {
		l.fetch = fetchIdle
		l.timers.set(&l.repair.timer, now)
	}
}

func (l *bookLane) stopRepair() {
	if l.fetch == fetchRunning {
		l.ask(Request{Action: CancelFetch, Feed: l.id})
	}
	l.fetch, l.fetchErr = fetchIdle, nil
	l.timers.stop(&l.repair.timer)
}

// Snapshot gives the reply to a FetchSnapshot, and what it decodes to or else why it does not.
func (h *Hub) Snapshot(feed int, path string, body []byte, u *feeds.BookUpdate, err error, now time.Time) {
	l := h.bookLane(feed)
	l.record(recording.Entry{Type: recording.Snapshot, At: now, Feed: feed, Path: path, Data: body})
	l.now, l.fetch = now, fetchIdle
	if err != nil {
		h.Counts.DecodeErrors++
	} else {
		u.Snapshot = true
		l.stamp(u, now)
		err = l.merger.TakeSnapshot(u)
	}
	if err != nil {
		l.warn("snapshot refused", err)
		l.fetchErr = err
		l.retry()
	}
	l.sync(now)
}

// SnapshotFailed says why a FetchSnapshot had no reply.
func (h *Hub) SnapshotFailed(feed int, err error, now time.Time) {
	l := h.bookLane(feed)
	l.now, l.fetch, l.fetchErr = now, fetchIdle, err
	l.refusals++
	// A refusal means a wrong address at first, but only a bad moment once it has worked.
	wrongAddress := !l.worked && errors.Is(err, feeds.ErrRefused)
	if !wrongAddress && !web.IsRegionalBlock(err) {
		l.refusals = 0
	}
	switch {
	case errors.Is(err, feeds.ErrUnknownSymbol):
		h.Refuse(feed, err)
	case l.refusals >= maxRefusals:
		l.ask(Request{Action: RefuseBook, Feed: feed, Err: err})
	default:
		l.warn("snapshot failed", err)
		l.retry()
		l.sync(now)
	}
}

func (h *Hub) bookLane(feed int) *bookLane {
	if f := h.feeds[feed]; f != nil {
		l, _ := f.lane(feeds.KindBook).(*bookLane)
		return l
	}
	return nil
}

func (l *bookLane) attach(s *Subscription, to *bookSubscriber, now time.Time) {
	l.now = now
	l.merger.Deepen(max(to.Selector.Depth, feeds.DefaultDepth))
	l.sync(now)
	l.watchMember(s, to.member, now)
	l.subscribers = append(l.subscribers, to)
	l.start(to)
}

// start gives a subscriber the whole book, if there is one.
func (l *bookLane) start(to *bookSubscriber) {
	if !l.merger.NeedsSnapshot() {
		l.send(to, nil)
	}
}

func (l *bookLane) detach(s *Subscription) {
	l.subscribers = slices.DeleteFunc(l.subscribers, func(to *bookSubscriber) bool { return to.watch.sub == s })
	l.release(s)
}

func (l *bookLane) stop() {
	l.stopRepair()
	l.timers.stop(&l.timer)
	l.timers.stop(&l.holeAt)
}
