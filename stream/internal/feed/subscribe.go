package feed

import (
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
)

// Sink takes a subscriber's events. It must not wait, call back, change e or keep it.
// The bytes of a Raw, and the levels of a Delta that is not a snapshot, are only lent.
type Sink[E feeds.EventType] interface {
	Put(e *E)
}

// Member is one symbol of a topic. Package stream documents the fields.
type Member struct {
	ID, Feed   int
	Selector   feeds.Selector
	Symbol     string
	Aliases    []string // its other spellings in the topic
	Keep       func(symbol string) bool
	Names      []string
	Uncrossed  bool
	StaleAfter time.Duration // not positive for never
	MaxLag     time.Duration // likewise
}

type member struct {
	Member
	order int
	watch *watch
}

// Subscribe sends the events of some members, whose feeds must have been added, to a sink.
func Subscribe[E feeds.EventType](h *Hub, members []Member, sink Sink[E], now time.Time) *Subscription {
	s := &Subscription{
		env: h.env, kind: members[0].Selector.Kind,
		byName: make(map[string]*watch, len(members)), byUpper: map[string]*watch{}, members: make([]*member, 0, len(members)),
	}
	s.timer.fire = s.announce
	s.touch()
	var used []*feed
	byFeed := make(map[*feed][]*member, len(members))
	for i, given := range members {
		m, f := &member{Member: given, order: i}, h.feeds[given.Feed]
		h.env.record(recording.Entry{
			Type: recording.Subscribe, At: now, Feed: f.id, Member: m.ID, Subscription: members[0].ID, Channel: f.route.Channel,
			Kind: m.Selector.Kind, Symbol: m.Selector.Symbol, Depth: m.Selector.Depth, Interval: m.Selector.Interval,
		})
		if byFeed[f] == nil {
			used = append(used, f)
		}
		byFeed[f], s.members = append(byFeed[f], m), append(s.members, m)
		f.countLimit(m, 1)
	}
	for _, f := range used {
		f.subs = append(f.subs, s)
		attach(f, s, sink, byFeed[f], now)
		for _, source := range f.sources {
			f.watchSilence(source)
		}
	}
	return s
}

func attach[E feeds.EventType](f *feed, s *Subscription, sink Sink[E], members []*member, now time.Time) {
	switch l := f.laneFor(s.kind, now).(type) {
	case *eventLane[E]:
		l.attach(s, sink, members, now)
	case *bookLane:
		books, _ := sink.(Sink[feeds.Book])
		deltas, _ := sink.(Sink[feeds.Delta])
		for _, m := range members {
			l.attach(s, &bookSubscriber{member: m, books: books, deltas: deltas}, now)
		}
	}
}

func (f *feed) countLimit(m *member, n int) {
	if m.StaleAfter <= 0 {
		return
	}
	if f.limits == nil {
		f.limits = map[time.Duration]int{}
	}
	limit := min(m.StaleAfter, maxStaleAfter)
	f.limits[limit] += n
	if f.limits[limit] == 0 {
		delete(f.limits, limit)
	}
}

// Unsubscribe ends a subscription, and returns the feeds that have ended with it.
func (h *Hub) Unsubscribe(s *Subscription, now time.Time) (ended []int) {
	for _, m := range s.members {
		h.env.record(recording.Entry{Type: recording.Unsubscribe, At: now, Member: m.ID})
		h.feeds[m.Feed].countLimit(m, -1)
	}
	for _, m := range s.members {
		if m.watch.stopped {
			continue // an earlier member had the same feed
		}
		f := h.feeds[m.Feed]
		f.detach(s)
		if len(f.subs) == 0 {
			h.removeFeed(f)
			ended = append(ended, f.id)
		}
	}
	h.env.timers.stop(&s.timer)
	s.members, s.byName, s.byUpper, s.stale, s.all = nil, nil, nil, nil, nil
	return ended
}

func (f *feed) detach(s *Subscription) {
	f.subs = slices.DeleteFunc(f.subs, func(other *Subscription) bool { return other == s })
	l := f.lane(s.kind)
	l.detach(s)
	k := l.common().kind
	retained := k != feeds.KindBook && slices.Contains(f.route.Retain, k)
	if len(l.common().watches) == 0 && !retained {
		l.stop()
		f.lanes = slices.DeleteFunc(f.lanes, func(other lane) bool { return other == l })
	}
}

func (h *Hub) removeFeed(f *feed) {
	for _, s := range f.sources {
		h.forget(s)
	}
	for _, l := range f.lanes {
		l.stop()
	}
	f.timers.stop(&f.probe.timer)
	delete(h.feeds, f.id)
}

// Subscribers returns the subscriptions of a feed, each with the first of its selectors that the feed serves.
func (h *Hub) Subscribers(feed int) map[*Subscription]feeds.Selector {
	found := map[*Subscription]feeds.Selector{}
	if f := h.feeds[feed]; f != nil {
		for _, s := range f.subs {
			found[s] = s.members[f.lane(s.kind).common().watches[s][0].order].Selector
		}
	}
	return found
}
