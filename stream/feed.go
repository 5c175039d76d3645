package stream

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/internal/text"
)

type feedKey struct{ url, key, channel string }

// feed is one upstream channel, shared by every subscription that needs it.
//
// What a feed delivers depends only on the calls of its methods and their
// times. Each is recorded, and that is what makes a replay exact.
type feed struct {
	client  *Client
	id      int
	route   Route
	group   *group // nil in a replay
	members []*member
	legs    []*leg
	lanes   []laneEntry

	stale    error // why no leg carries it, or nil
	silent   bool  // stale until data comes, whatever is acked
	silences int   // new connections in a row that brought no data
	heard    bool  // it has had data, or needs no probe
	released bool
}

// leg is a feed on one connection.
type leg struct {
	feed *feed
	conn *conn

	up       bool
	upAt     time.Time
	lastData time.Time
	renewed  bool // by the watchdog, with no data since

	requested bool      // a subscribe was sent
	acked     bool      // and answered
	alone     bool      // its batch was refused, so it is asked for by itself
	retryAt   time.Time // after a passing refusal

	high    uint64 // the highest book update that it has brought
	covered bool   // a book is known to have all from before it was up
}

// channelLane merges the legs of a feed for one kind of event, and fans it out.
type channelLane interface {
	detach(m *member) (unused bool)
	stale() error

	join(*leg)
	up(l *leg, now time.Time)
	down(l *leg, cause feeds.Cause, now time.Time)
	leave(*leg)
	take(l *leg, frame *Frame, now time.Time)
	// broken reports a frame on l that could not be read. It was certainly
	// this feed's if sure.
	broken(l *leg, sure bool, now time.Time)
	// cover reports that by has delivered all that was sent before the given time.
	cover(l, by *leg, before time.Time) (changed bool)

	// deadline is when expire should be called, or zero.
	deadline() time.Time
	expire(now time.Time)
	// ready reports whether l could take over with no loss.
	ready(l *leg, now time.Time) bool
}

type laneEntry struct {
	kind feeds.Kind
	channelLane
}

func laneKind(k feeds.Kind) feeds.Kind {
	if k == feeds.KindDelta {
		return feeds.KindBook
	}
	return k
}

func newFeed(c *Client, id int, route Route) *feed {
	f := &feed{client: c, id: id, route: route, stale: errConnecting, heard: route.ProbePath == ""}
	for _, k := range route.Retain {
		if kinds[k] != nil && laneKind(k) != feeds.KindBook { // a book is kept only while it has a subscriber
			f.laneFor(k, time.Time{})
		}
	}
	return f
}

func (f *feed) key() feedKey { return keyOf(f.route) }

func keyOf(r Route) feedKey { return feedKey{r.Endpoint.URL, r.Endpoint.Key, r.Channel} }

func (f *feed) lane(k feeds.Kind) channelLane {
	for _, ln := range f.lanes {
		if ln.kind == laneKind(k) {
			return ln.channelLane
		}
	}
	return nil
}

func (f *feed) laneFor(k feeds.Kind, now time.Time) channelLane {
	ln := f.lane(k)
	if ln == nil {
		ln = kinds[k].newLane(f)
		f.lanes = append(f.lanes, laneEntry{laneKind(k), ln})
		for _, l := range f.legs {
			if ln.join(l); l.up {
				ln.up(l, now)
				f.askForCover(l)
			}
		}
	}
	return ln
}

// attach makes out receive m's events from f.
func attach[E feeds.EventType](f *feed, m *member, out receiver[E], now time.Time) {
	s := m.selector
	f.client.record(recording.Entry{
		Type: recording.Subscribe, At: now, Feed: f.id, Member: m.id, Channel: f.route.Channel,
		Kind: s.Kind, Symbol: s.Symbol, Depth: s.Depth, Interval: s.Interval,
	})
	m.feed, f.members = f, append(f.members, m)
	switch ln := f.laneFor(s.Kind, now).(type) {
	case *lane[E]:
		ln.attach(m, out)
	case *bookLane:
		books, _ := any(out).(receiver[feeds.Book])
		deltas, _ := any(out).(receiver[feeds.Delta])
		ln.attach(&bookTap{member: m, books: books, deltas: deltas})
	}
	if f.group != nil {
		f.group.enlist(f, now)
	}
	f.refresh(now)
	f.client.sweepBy(now)
}

func (f *feed) detach(m *member, now time.Time) {
	f.client.record(recording.Entry{Type: recording.Unsubscribe, At: now, Member: m.id})
	f.members = slices.DeleteFunc(f.members, func(other *member) bool { return other == m })
	if k := laneKind(m.selector.Kind); f.lane(k).detach(m) && (k == feeds.KindBook || !slices.Contains(f.route.Retain, k)) {
		f.lanes = slices.DeleteFunc(f.lanes, func(ln laneEntry) bool { return ln.kind == k })
	}
	if len(f.members) > 0 {
		return
	}
	f.released = true
	for _, l := range f.legs {
		l.conn.release(l)
	}
	if f.group != nil {
		f.group.remove(f)
	}
}

// refresh passes the feed's state on to its subscriptions.
func (f *feed) refresh(now time.Time) {
	carried := f.carried(nil)
	if carried && !f.silent {
		f.stale = nil
	}
	for _, m := range f.members {
		stale := cmp.Or(f.stale, f.lane(m.selector.Kind).stale())
		if stale != m.stale || carried && !m.confirmed { //nolint:errorlint // the same error is no news
			if m.stale, m.confirmed = stale, m.confirmed || carried; m.sub != nil {
				m.sub.publish(now)
			}
		}
	}
}

// carried reports whether any leg but except is up.
func (f *feed) carried(except *leg) bool {
	return slices.ContainsFunc(f.legs, func(l *leg) bool { return l.up && l != except })
}

// fail ends the feed's subscriptions.
func (f *feed) fail(err error) {
	for len(f.members) > 0 {
		f.members[0].sub.end(err)
	}
}

// refuse is fail for an error that concerns this feed alone.
func (f *feed) refuse(err error) {
	for len(f.members) > 0 {
		m := f.members[0]
		m.sub.end(fmt.Errorf("%s: %w", text.Printable(m.selector.String()), err))
	}
}

func (l *leg) record(t recording.Type, cause feeds.Cause, now time.Time) {
	l.feed.client.record(recording.Entry{Type: t, At: now, Conn: l.conn.id, Feed: l.feed.id, Cause: cause})
}

func (f *feed) join(c *conn, now time.Time) *leg {
	l := &leg{feed: f, conn: c}
	l.record(recording.Join, "", now)
	f.legs, c.legs[f.route.Channel] = append(f.legs, l), l
	for _, ln := range f.lanes {
		ln.join(l)
	}
	return l
}

func (l *leg) raise(now time.Time) {
	if l.up {
		return
	}
	l.record(recording.Up, "", now)
	l.up, l.upAt, l.high, l.covered = true, now, 0, false
	for _, ln := range l.feed.lanes {
		ln.up(l, now)
	}
	l.feed.askForCover(l)
	l.feed.refresh(now)
	l.feed.client.sweepBy(now)
}

// lower tells the subscriptions first, so that their state never lags an event.
func (l *leg) lower(cause feeds.Cause, err error, now time.Time) {
	wasUp := l.up
	if l.up = false; !l.feed.carried(nil) {
		l.feed.stale = err
	}
	if l.feed.refresh(now); wasUp {
		l.record(recording.Down, cause, now)
		for _, ln := range l.feed.lanes {
			ln.down(l, cause, now)
		}
	}
}

func (l *leg) leave(now time.Time) {
	l.record(recording.Leave, "", now)
	delete(l.conn.legs, l.feed.route.Channel)
	l.feed.legs = slices.DeleteFunc(l.feed.legs, func(other *leg) bool { return other == l })
	for _, ln := range l.feed.lanes {
		ln.leave(l)
	}
}

// askForCover has the other connections pinged. A pong comes after all that was
// sent before it, so it proves that nothing from before l was up is still in flight.
func (f *feed) askForCover(l *leg) {
	for _, other := range f.legs {
		if other != l && other.up {
			other.conn.pingWanted = true
			signal(other.conn.wake)
		}
	}
}

func (f *feed) cover(l, by *leg, before time.Time) {
	changed := false
	for _, ln := range f.lanes {
		changed = ln.cover(l, by, before) || changed
	}
	if changed {
		f.client.record(recording.Entry{Type: recording.Cover, At: before, Conn: l.conn.id, Other: by.conn.id, Feed: f.id})
	}
}
