package stream

import (
	"hash/maphash"
	"maps"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// maxTrackedSymbols bounds what a lane remembers of a channel that carries all symbols.
const maxTrackedSymbols = 1 << 16

var hashSeed = maphash.MakeSeed()

// lane delivers one kind of event from a feed, other than its book. merge.go
// decides which copies of an event get through; this file fans them out.
type lane[E feeds.EventType] struct {
	feed   *feed
	traits *traits[E]
	merger[E]
	fresh bool // nothing has come yet, so a replay is history and not a hole

	taps     []*tap[E]
	symbols  map[string]*symbolState[E]
	recent   *symbolState[E]
	retained map[string]*E
	scratch  E

	// A loss is owed until the next event, and then starts a new epoch. Each
	// symbol's first event of an epoch carries the gap.
	owed  feeds.Cause
	cause feeds.Cause
	epoch uint64
}

type tap[E feeds.EventType] struct {
	member *member
	out    receiver[E]
	epoch  uint64 // when it was attached
}

func (t *tap[E]) wants(symbol string) bool {
	return t.member.route.Keep == nil || t.member.route.Keep(symbol)
}

type symbolState[E feeds.EventType] struct {
	name   string
	epoch  uint64
	taps   []*tap[E]
	latest *E // of a kind that is state
}

// take is given each frame of the feed, from each leg.
func (ln *lane[E]) take(l *leg, frame *Frame, now time.Time) {
	events, t := ln.traits.pick(frame), ln.track(l)
	if frame.Replayed {
		ln.weighReplay(t, events)
	}
	for i := range events {
		e := &events[i]
		h := ln.traits.head(e)
		h.Venue, h.Received = ln.feed.client.spec.Name, now
		c := ln.identify(e)
		if c.replayed = frame.Replayed; !c.exact && (len(ln.tracks) > 1 || t.cursor < ln.log.end) {
			// With no identity, an event is known by its frame and its place in it.
			c.key = maphash.Bytes(hashSeed, frame.data) + uint64(i)
		}
		ln.offer(t, e, c)
	}
	if t == ln.leader {
		ln.fresh = false
	}
}

// emit hands e to each subscriber of its symbol.
func (ln *lane[E]) emit(e *E) {
	if ln.owed != "" {
		ln.cause, ln.owed = ln.owed, ""
		ln.epoch++
	}
	h := ln.traits.head(e)
	s := ln.symbol(h.Symbol)
	ln.retain(e, s)
	for _, t := range s.taps {
		if s.epoch != ln.epoch && t.epoch != ln.epoch {
			h.Gap = &feeds.Gap{Cause: ln.cause}
		}
		if ln.traits.own == nil {
			t.out.put(e)
		} else {
			ln.scratch = *e
			ln.traits.own(&ln.scratch)
			t.out.put(&ln.scratch)
		}
		h.Gap = nil
	}
	s.epoch = ln.epoch
}

func (ln *lane[E]) symbol(name string) *symbolState[E] {
	if ln.recent != nil && ln.recent.name == name {
		return ln.recent
	}
	s := ln.symbols[name]
	if s == nil {
		if ln.symbols == nil || len(ln.symbols) >= maxTrackedSymbols {
			ln.symbols = map[string]*symbolState[E]{}
		}
		s = &symbolState[E]{name: name}
		for _, t := range ln.taps {
			if t.wants(name) {
				s.taps = append(s.taps, t)
			}
		}
		ln.symbols[name] = s
	}
	ln.recent = s
	return s
}

// retain keeps the state that a later subscriber would otherwise wait for, perhaps forever.
func (ln *lane[E]) retain(e *E, s *symbolState[E]) {
	if ln.traits.state {
		if s.latest == nil {
			s.latest = new(E)
		}
		*s.latest = *e
	}
	if ln.traits.retain == nil {
		return
	}
	if key, keep := ln.traits.retain(e); !keep {
		delete(ln.retained, key)
	} else if ln.retained[key] != nil || len(ln.retained) < maxTrackedSymbols {
		ln.retained[key] = new(*e)
	}
}

// owe notes a possible loss. What was retained may be out of date from here on.
func (ln *lane[E]) owe(cause feeds.Cause) {
	if ln.owed == "" {
		ln.owed = cause
	}
	clear(ln.retained)
	for _, t := range ln.tracks {
		t.bridges = false
	}
}

func (ln *lane[E]) attach(m *member, out receiver[E]) {
	t := &tap[E]{member: m, out: out, epoch: ln.epoch}
	ln.taps = append(ln.taps, t)
	give := func(e *E) {
		ln.scratch = *e
		out.put(&ln.scratch)
	}
	for _, name := range slices.Sorted(maps.Keys(ln.symbols)) {
		if s := ln.symbols[name]; t.wants(name) {
			if s.taps = append(s.taps, t); s.latest != nil && s.epoch == ln.epoch && ln.owed == "" {
				give(s.latest)
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(ln.retained)) {
		if e := ln.retained[key]; t.wants(ln.traits.head(e).Symbol) {
			give(e)
		}
	}
}

func (ln *lane[E]) detach(m *member) bool {
	its := func(t *tap[E]) bool { return t.member == m }
	ln.taps = slices.DeleteFunc(ln.taps, its)
	for _, s := range ln.symbols {
		s.taps = slices.DeleteFunc(s.taps, its)
	}
	return len(ln.taps) == 0
}

func (ln *lane[E]) stale() error { return nil }
