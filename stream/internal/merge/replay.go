package merge

import (
	"maps"
	"slices"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
)

// takeReplay takes a frame that restates the past.
func (m *Events[E]) takeReplay(s *source[E], events []E) {
	switch {
	case m.rules.id != nil:
		m.takePastTrades(s, events)
	case s == m.leader:
		for i := range events {
			if m.advances(s, &events[i], true) {
				m.deliver(&events[i])
			}
		}
		s.cursor = m.log.End()
		m.out.Restated()
	default:
		s.snapshot = snapshot[E]{}
		for i := range events {
			m.keep(s, &events[i])
		}
	}
}

// takePastTrades skips up to the last event that was delivered. If there is one,
// the events after it fill any hole.
func (m *Events[E]) takePastTrades(s *source[E], events []E) {
	overlaps := false
	for i, e := range slices.Backward(events) {
		id := m.identify(s, &events[i])
		after, match := m.log.find(&id, s.cursor)
		if match != known {
			continue
		}
		m.locate(s, after, known, e.Meta().Received)
		// A venue's snapshot of an account need not have all its fills.
		closes := s == m.leader && m.rules.Traits.Kind == feeds.KindTrade
		if closes && m.hole != noHole && m.hole != skipped {
			m.recover()
		}
		events, overlaps = events[i+1:], true
		break
	}
	for i := range events {
		m.offer(s, &events[i], m.identify(s, &events[i]), !overlaps || !m.started)
	}
}

// snapshot is what a standby was told on subscribing. For an account, the
// standby's later events keep it current.
type snapshot[E feeds.EventType] map[snapshotKey]snapshotEntry[E]

type snapshotKey struct {
	subject
	serial int // tells apart the candles of one symbol
}

type snapshotEntry[E feeds.EventType] struct {
	event E
	order int
}

func (m *Events[E]) keep(s *source[E], e *E) {
	key := snapshotKey{subject: m.subjectOf(e)}
	if !kind.IsHolding(m.rules.Traits.Kind) {
		key.serial = len(s.snapshot)
	}
	if m.rules.done != nil && m.rules.done(e) {
		delete(s.snapshot, key)
		return
	}
	s.kept++
	entry := snapshotEntry[E]{*e, s.kept}
	if m.rules.own != nil {
		m.rules.own(&entry.event)
	}
	s.snapshot[key] = entry
}

// fold notes that s has moved past e.
func (m *Events[E]) fold(s *source[E], e *E) {
	if s.snapshot == nil {
		return
	}
	if kind.IsHolding(m.rules.Traits.Kind) && len(s.snapshot) < maxSubjects {
		m.keep(s, e)
	} else {
		s.snapshot = nil
	}
}

// restate delivers the part of a new leader's snapshot that nothing since the last loss has replaced.
func (m *Events[E]) restate(s *source[E]) {
	entries := slices.SortedFunc(maps.Values(s.snapshot), func(a, b snapshotEntry[E]) int { return a.order - b.order })
	s.snapshot = nil
	// Otherwise the snapshot may be older than events that were delivered before the loss.
	whole := s.cursor >= m.lostAt
	for i := range entries {
		e := &entries[i].event
		last := m.latest.get(m.subjectOf(e))
		replaced := last != nil && last.epoch == m.epoch && last.source != s.id
		if replaced {
			continue
		}
		if !m.advances(s, e, true) {
			whole = false
			continue
		}
		m.deliver(e)
		if s.cursor < m.lostAt {
			s.cursor = m.log.End() // so that what follows the snapshot is delivered too
		}
	}
	if whole {
		m.out.Restated()
	}
}

// HasSnapshot reports whether a source leads, or could restate the channel if it did.
func (m *Events[E]) HasSnapshot(source int) bool {
	s := m.source(source)
	return s == m.leader || s.snapshot != nil
}
