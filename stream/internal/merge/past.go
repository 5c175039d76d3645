package merge

import (
	"maps"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
)

// takeReplay takes a frame that restates the past.
func (m *Events[E]) takeReplay(s *source[E], events []E) {
	s.snapshotDue = false
	switch {
	case m.rules.id != nil:
		m.takePastTrades(s, events)
	case s == m.leader:
		m.takeSnapshot(s, events)
	default:
		s.snapshot = snapshot[E]{}
		for i := range events {
			m.keep(s, &events[i])
		}
	}
}

// takeSnapshot delivers the leader's. It is not whole if it is older than what was delivered before the last loss.
func (m *Events[E]) takeSnapshot(s *source[E], events []E) {
	m.noteJump(s)
	whole := true
	for i := range events {
		e := &events[i]
		switch {
		case m.advances(s, e, true):
			m.deliver(e)
		case m.isHeld(e) && m.latest.get(m.subjectOf(e)).epoch != m.epoch:
			whole = false
		}
	}
	s.cursor = m.log.End()
	if whole {
		m.out.Restated()
	}
}

// isHeld reports whether e is a position, a balance or an open order.
func (m *Events[E]) isHeld(e *E) bool {
	done := m.rules.done != nil && m.rules.done(e)
	return kind.IsHolding(m.rules.Traits.Kind) && !done
}

// takePastTrades skips up to the last event that was delivered. If there is one,
// the trades after it fill any hole.
func (m *Events[E]) takePastTrades(s *source[E], events []E) {
	overlaps := false
	for i, e := range slices.Backward(events) {
		var id identity
		m.identify(&id, s, &events[i])
		after, match := m.log.find(&id, s.cursor)
		if match != known {
			continue
		}
		// A venue's snapshot of an account need not have all its fills, so it proves nothing.
		if m.rules.Traits.Kind == feeds.KindTrade {
			m.resume(s, after, e.Meta().Received)
		}
		events, overlaps = events[i+1:], true
		break
	}
	for i := range events {
		var id identity
		m.identify(&id, s, &events[i])
		m.offer(s, &events[i], &id, !overlaps || !m.started)
	}
}

// resume notes that s replays every trade from a log position on.
func (m *Events[E]) resume(s *source[E], position uint64, now time.Time) {
	m.locate(s, position, known, now)
	fillable := m.hole == seam || m.hole == unreadable
	if s == m.leader && fillable {
		m.recover()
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
	if !whole {
		m.noteJump(s)
	}
	for i := range entries {
		e := &entries[i].event
		if m.isReplaced(s, e) {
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

// isReplaced reports whether an entry of s's snapshot adds nothing to what was delivered since the last loss.
func (m *Events[E]) isReplaced(s *source[E], e *E) bool {
	last := m.latest.get(m.subjectOf(e))
	if last == nil || last.epoch != m.epoch {
		return false
	}
	return last.source != s.id || m.rules.value(e) == m.rules.value(&last.event)
}

// AwaitsSnapshot reports whether a standby may yet bring the snapshot that follows its
// subscribe. One that has had to discard it will bring no other.
func (m *Events[E]) AwaitsSnapshot(source int) bool {
	s := m.source(source)
	return s != m.leader && s.snapshotDue
}
