package feed

import (
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/stream/internal/health"
)

// Route is what a feed must know of its channel. Package stream documents the fields.
type Route struct {
	Channel       string
	Retain        []feeds.Kind
	Restates      bool
	ReorderWindow time.Duration
	Snapshots     Snapshots
	Probes        bool // the venue can be asked about the symbol
	Resubscribes  bool // the channel can be asked for again on the same connection
}

// Snapshots says where a book starts from.
type Snapshots int

// The places.
const (
	FromStream Snapshots = iota
	FromREST
	FromEither
)

// feed is one upstream channel, shared by every subscription that needs it.
type feed struct {
	*channel
	sources []*source
	lanes   []lane
	subs    []*Subscription

	limits   map[time.Duration]int // how many members have each StaleAfter
	silences int                   // new connections in a row that brought no data
	probe    probe
}

// channel is the part of a feed that its lanes and watches read.
type channel struct {
	*env
	id    int
	route Route

	down     error       // why no source is up, or nil
	cause    feeds.Cause // how the last one stopped
	blocked  bool        // a socket that brings it is held up, or else every one that could
	waiting  bool        // any of its sockets is, so what it is waiting for may lie unread
	status   string      // the venue's word, while the symbol is not trading
	activeAt time.Time   // silence counts from then at the earliest
	age      age

	upConns []*Conn // oldest first
}

func (c *channel) carried() bool { return c.down == nil }

// askAll asks for something on each connection that is up, apart from one.
func (c *channel) askAll(r Request, except int) {
	for _, conn := range c.upConns {
		if conn.id != except {
			r.Feed, r.Conn = c.id, conn.id
			c.ask(r)
		}
	}
}

// NeedProof has the other connections pinged. A pong comes after all that was
// sent before it, so it proves that nothing from before then is still in flight.
func (c *channel) NeedProof(conn int) { c.askAll(Request{Action: Ping}, conn) }

// AddFeed adds a channel. It lasts until its last subscription ends.
func (h *Hub) AddFeed(id int, route Route) {
	f := &feed{channel: &channel{env: h.env, id: id, route: route, down: health.ErrConnecting}}
	f.probe.timer.fire = f.askProbe
	for _, k := range route.Retain {
		if newLanes[k] != nil && laneKind(k) != feeds.KindBook { // a book is kept only while it has a subscriber
			f.laneFor(k, time.Time{})
		}
	}
	h.feeds[id] = f
}

func (f *feed) lane(k feeds.Kind) lane {
	for _, l := range f.lanes {
		if l.common().kind == laneKind(k) {
			return l
		}
	}
	return nil
}

func (f *feed) laneFor(k feeds.Kind, now time.Time) lane {
	if l := f.lane(k); l != nil {
		return l
	}
	l := newLanes[laneKind(k)](f)
	f.lanes = append(f.lanes, l)
	for _, s := range f.sources {
		l.join(s.conn.id)
		if s.up {
			l.up(s.conn.id, s.upAt, now)
			f.NeedProof(s.conn.id)
		}
	}
	return l
}

// take hands a frame to each lane, and reports whether any could not use it.
func (f *feed) take(s *source, frame *Frame) (lost bool) {
	hasData := frame.Err == nil && frame.MarketEvents()+frame.OtherEvents() > 0
	for _, l := range f.lanes {
		switch {
		case l.common().kind == feeds.KindRaw:
			hasData = true
			if !frame.NoData {
				l.take(s.conn, frame)
			}
		case frame.Err != nil:
			lost = true
			l.broken(s.conn.id, frame, true)
		default:
			l.take(s.conn, frame)
		}
	}
	if hasData {
		f.heardData(s, frame.At)
	}
	return lost
}

// review brings up to date what follows from the sources, and has the symbols judged again.
func (f *feed) review() {
	f.upConns = f.upConns[:0]
	f.waiting = false
	anyRead, upHeld := false, false
	for _, s := range f.sources {
		f.waiting = f.waiting || s.conn.blocked
		anyRead = anyRead || !s.conn.blocked
		if s.up {
			upHeld = upHeld || s.conn.blocked
			f.upConns = append(f.upConns, s.conn)
		}
	}
	if len(f.upConns) > 0 {
		f.down = nil
	}
	f.blocked = upHeld || f.waiting && !anyRead
	f.touch()
}

func (f *feed) touch() {
	for _, l := range f.lanes {
		l.common().touch()
	}
}

func (h *Hub) source(conn, feed int) *source {
	f, c := h.feeds[feed], h.conns[conn]
	if f == nil || c == nil {
		return nil
	}
	if s := c.sources[f.route.Channel]; s != nil && s.feed == f {
		return s
	}
	return nil
}

func (s *source) record(t recording.Type, cause feeds.Cause, now time.Time) {
	s.feed.record(recording.Entry{Type: t, At: now, Conn: s.conn.id, Feed: s.feed.id, Cause: cause})
}

// Join says that a connection is to carry a feed. Up, Down and Leave must name such a pair.
func (h *Hub) Join(conn, feed int, now time.Time) {
	f := h.feeds[feed]
	s := &source{feed: f, conn: h.conn(conn)}
	s.timer.fire = func(now time.Time) { f.checkSilence(s, now) }
	s.record(recording.Join, "", now)
	s.conn.sources[f.route.Channel] = s
	s.conn.joins++
	f.sources = append(f.sources, s)
	for _, l := range f.lanes {
		l.join(conn)
	}
	f.review()
}

// Up says that the venue has confirmed a feed on a connection.
func (h *Hub) Up(conn, feed int, now time.Time) {
	s := h.source(conn, feed)
	if s.up {
		return
	}
	f := s.feed
	if !f.carried() && f.cause != feeds.CauseSilence {
		f.activeAt = now
	}
	s.record(recording.Up, "", now)
	s.up, s.upAt, s.quietAt = true, now, now
	f.review()
	for _, l := range f.lanes {
		l.up(conn, now, now)
	}
	f.NeedProof(conn)
	f.watchSilence(s)
	f.planProbe(now.Add(probeAfter))
}

// Down says that a connection does not carry a feed, and why.
func (h *Hub) Down(conn, feed int, cause feeds.Cause, err error, now time.Time) {
	s := h.source(conn, feed)
	f, wasUp := s.feed, s.up
	s.up = false
	f.timers.stop(&s.timer)
	if !slices.ContainsFunc(f.sources, func(other *source) bool { return other.up }) {
		f.down = err
		if wasUp || f.cause != "" {
			f.cause = cause
		}
	}
	f.review()
	if !wasUp {
		return
	}
	if cause == feeds.CauseReconnect {
		f.passOnSilence(s)
	}
	s.record(recording.Down, cause, now)
	for _, l := range f.lanes {
		l.down(conn, cause, now)
	}
}

// Leave undoes Join, after Down.
func (h *Hub) Leave(conn, feed int, now time.Time) {
	s := h.source(conn, feed)
	f := s.feed
	s.record(recording.Leave, "", now)
	h.forget(s)
	f.sources = slices.DeleteFunc(f.sources, func(other *source) bool { return other == s })
	for _, l := range f.lanes {
		l.leave(conn)
	}
	f.review()
}

// Ready reports whether a connection that has a feed up could take it over now.
func (h *Hub) Ready(conn, feed int, now time.Time) bool {
	f := h.feeds[feed]
	alone := len(f.upConns) == 1
	return alone || !slices.ContainsFunc(f.lanes, func(l lane) bool { return !l.ready(conn, now) })
}

// Refuse says that the venue will not serve a feed.
func (h *Hub) Refuse(feed int, err error) { h.env.ask(Request{Action: Refuse, Feed: feed, Err: err}) }

// Fail says that a feed's endpoint has been given up.
func (h *Hub) Fail(feed int, err error) { h.env.ask(Request{Action: Fail, Feed: feed, Err: err}) }

func (f *feed) cover(s, witness *source, before, now time.Time) {
	proved := false
	for _, l := range f.lanes {
		if l.cover(s.conn.id, witness.conn.id, before, now) {
			proved = true
		}
	}
	if proved {
		f.record(recording.Entry{Type: recording.Cover, At: before, Conn: s.conn.id, Other: witness.conn.id, Feed: f.id})
	}
}
