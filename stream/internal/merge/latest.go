package merge

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/symtab"
	"github.com/pricewatch/pricewatch/stream/internal/ring"
)

// maxSubjects bounds the symbols and orders of one channel whose latest event is kept.
const maxSubjects = 1 << 16

// subject is what an event is about: a symbol, or one of its orders.
type subject struct{ symbol, part string }

func (m *Events[E]) subjectOf(e *E) subject {
	s := subject{symbol: m.rules.Traits.Header(e).Symbol}
	if m.rules.part != nil {
		s.part = m.rules.part(e)
	}
	return s
}

// latestEvents is the last event delivered of each subject.
type latestEvents[E feeds.EventType] struct {
	symbols symtab.Table[latestEvent[E]] // for the kinds that have no parts
	parts   map[subject]*latestEvent[E]
	done    ring.Queue[subject] // oldest first

	restarted   int // symbols whose quote ids may have restarted
	restartedAt time.Time
}

type latestEvent[E feeds.EventType] struct {
	event  E
	source int
	epoch  uint64
	olds   int // quotes in a row whose sequence was below its own
}

func (l *latestEvents[E]) len() int { return l.symbols.Len() + len(l.parts) }

func (l *latestEvents[E]) get(s subject) *latestEvent[E] {
	if s.part == "" {
		return symtab.Get(&l.symbols, s.symbol)
	}
	return l.parts[s]
}

func (l *latestEvents[E]) add(s subject) *latestEvent[E] {
	if l.parts == nil || l.len() >= maxSubjects {
		*l = latestEvents[E]{parts: map[subject]*latestEvent[E]{}}
	}
	if s.part == "" {
		return l.symbols.Add(s.symbol)
	}
	l.parts[s] = new(latestEvent[E])
	return l.parts[s]
}

// finish has s forgotten, once many others have finished after it.
func (l *latestEvents[E]) finish(s subject) {
	*l.done.Push() = s
	if l.done.Len() > window {
		delete(l.parts, *l.done.Oldest())
		l.done.Drop()
	}
}

// advances reports whether e is news about its subject, and if so keeps it as the latest.
func (m *Events[E]) advances(s *source[E], e *E, restated bool) bool {
	if m.rules.id != nil {
		return true
	}
	subject := m.subjectOf(e)
	last := m.latest.get(subject)
	if last == nil {
		last = m.latest.add(subject)
	} else if !m.isNews(s, e, last, restated) {
		return false
	}
	m.latest.clearOlds(last)
	last.event, last.source, last.epoch = *e, s.id, m.epoch
	if m.rules.done != nil && m.rules.done(e) {
		m.latest.finish(subject)
	}
	return true
}

func (m *Events[E]) isNews(s *source[E], e *E, last *latestEvent[E], restated bool) bool {
	rules := m.rules
	// Within one connection the venue's order stands, unless the kind's progress is certain.
	overlaps := last.source != s.id && m.mayBeBehind(s, e, &last.event)
	certain := rules.ordered != nil && rules.ordered(e)
	history := restated && rules.Traits.Kind == feeds.KindCandle
	checked := overlaps || certain || history
	if !checked || rules.compare == nil {
		return true
	}
	switch rules.compare(e, &last.event) {
	case behind:
		if certain && m.isState {
			m.latest.noteOld(last, rules.Traits.Header(e).Received)
		}
		return false
	case same:
		last.source = s.id
		m.latest.clearOlds(last)
		repeat := certain || s.place == unplaced || m.isCopy(e, &last.event)
		return last.epoch != m.epoch || !repeat
	default:
	}
	if certain || !m.isTie(s, e, &last.event) {
		return true
	}
	if !restated { // a snapshot is asked for again instead
		m.lose(feeds.CauseReconnect, skipped)
	}
	return false
}

// isTie reports whether nothing shows which of two values is the later: they have
// the same time, and s has just jumped over events that another source delivered.
func (m *Events[E]) isTie(s *source[E], e, last *E) bool {
	h := m.rules.Traits.Header(e)
	sameTime := !h.Time.IsZero() && h.Time.Equal(m.rules.Traits.Header(last).Time)
	return m.isState && sameTime && h.Received.Before(s.trailsUntil)
}

// isCopy reports whether two events of equal value are one and the same.
func (m *Events[E]) isCopy(e, last *E) bool {
	if m.rules.unique != nil && m.rules.unique(e) {
		return true
	}
	at := m.rules.Traits.Header(e).Time
	return !at.IsZero() && at.Equal(m.rules.Traits.Header(last).Time)
}

// mayBeBehind reports whether s could still be bringing events from before last,
// which another source delivered. Its ack may have been as late as its events are.
func (m *Events[E]) mayBeBehind(s *source[E], e, last *E) bool {
	header := m.rules.Traits.Header
	deliveredAt := header(last).Received
	return s.since.Before(deliveredAt) || header(e).Received.Sub(deliveredAt) < maxSkew
}

// noteOld counts a quote whose sequence fell. One is a stray, but a second may mean that the ids have restarted.
func (l *latestEvents[E]) noteOld(last *latestEvent[E], now time.Time) {
	last.olds++
	if last.olds != 2 {
		return
	}
	if l.restarted == 0 {
		l.restartedAt = now
	}
	l.restarted++
}

func (l *latestEvents[E]) clearOlds(last *latestEvent[E]) {
	if last.olds >= 2 {
		l.restarted--
	}
	last.olds = 0
}

// Current returns what a later subscriber must be given: the state and open
// orders that were delivered since the last loss, oldest first. The caller must not change them.
func (m *Events[E]) Current() []*E {
	all := slices.Collect(maps.Values(m.latest.parts))
	for _, last := range m.latest.symbols.All() {
		all = append(all, last)
	}
	var events []*E
	for _, last := range all {
		open := m.rules.done != nil && !m.rules.done(&last.event)
		if last.epoch == m.epoch && (m.isState || open) {
			events = append(events, &last.event)
		}
	}
	slices.SortFunc(events, func(a, b *E) int {
		x, y := m.subjectOf(a), m.subjectOf(b)
		header := m.rules.Traits.Header
		return cmp.Or(header(a).Received.Compare(header(b).Received), cmp.Compare(x.part, y.part), cmp.Compare(x.symbol, y.symbol))
	})
	return events
}
