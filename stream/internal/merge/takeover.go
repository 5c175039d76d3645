package merge

import (
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// Join adds a source that has been asked for the channel. The other methods take only such sources.
func (m *Events[E]) Join(id int) {
	m.sources = append(m.sources, &source[E]{id: id, cursor: m.log.End(), joinEpoch: m.epoch})
}

// Leave removes a source that is not up.
func (m *Events[E]) Leave(id int) {
	m.sources = slices.DeleteFunc(m.sources, func(s *source[E]) bool { return s.id == id })
}

func (m *Events[E]) source(id int) *source[E] {
	i := 0
	for m.sources[i].id != id {
		i++
	}
	return m.sources[i]
}

// Leader returns the source that events come from, or 0.
func (m *Events[E]) Leader() int {
	if m.leader == nil {
		return 0
	}
	return m.leader.id
}

// Up says that a source brings every event from now on.
func (m *Events[E]) Up(id int, now time.Time) {
	s := m.source(id)
	s.restart(unproven, now)
	s.snapshotDue = true
	if m.leader == nil {
		m.origin = now
		m.lead(s, now)
	}
}

// Down says that a source has stopped.
func (m *Events[E]) Down(id int, cause feeds.Cause, now time.Time) {
	s := m.source(id)
	s.restart(joining, now)
	if s == m.leader {
		next := m.successor()
		if cause == feeds.CauseSilence && next != nil && !m.outlasted(next) {
			next.coverage = unproven
		}
		m.takeOver(next, cause, now)
	}
	s.joinEpoch = m.epoch
}

// outlasted reports whether s went on working when the leader fell silent. If it
// is as silent, or came up during the silence, both may have missed the same events.
func (m *Events[E]) outlasted(s *source[E]) bool {
	return s.held.live > 0 && m.overlapped(s)
}

// overlapped reports whether the leader still brought data once s was up. Without that, its pong proves nothing.
func (m *Events[E]) overlapped(s *source[E]) bool {
	return s.place != unplaced || m.deliveredAt.After(s.coveredAt)
}

// Broken says that a source brought a frame that could not be read. That is no
// loss if another, which is in step, will bring it whole. The frame was surely
// this channel's if sure.
func (m *Events[E]) Broken(id int, sure bool, now time.Time) {
	s, next := m.source(id), m.successor()
	replaceable := next != nil && next.inStep()
	if s == m.leader && !replaceable {
		m.lose(feeds.CauseUndecodable, unreadable)
		return
	}
	s.restart(unproven, now)
	m.out.NeedProof(id)
	if s != m.leader {
		return
	}
	if sure && next.held.Len() == 0 {
		m.resendBy = now.Add(Patience)
	}
	m.takeOver(next, feeds.CauseUndecodable, now)
}

// Cover says that source by has brought all that the venue sent before the given
// time, as a pong shows. It reports whether that proves anything new of the other.
func (m *Events[E]) Cover(id, by int, before time.Time) bool {
	s, witness := m.source(id), m.source(by)
	trusted := witness == m.leader || witness.inStep() && witness.held.Len() == 0
	if s.coverage != unproven || s.since.After(before) || !trusted {
		return false
	}
	s.coverage, s.coveredAt, s.owesFrom = covered, later(before, m.deliveredAt), m.log.End()
	return true
}

// successor returns the best source to lead after the leader, or nil.
func (m *Events[E]) successor() (best *source[E]) {
	rank := func(s *source[E]) int {
		switch {
		case s == nil || s == m.leader:
			return 0
		case s.inStep():
			return int(covered) + 1
		}
		return int(s.coverage)
	}
	for _, s := range m.sources {
		if rank(s) > rank(best) {
			best = s
		}
	}
	return best
}

// takeOver makes s the leader, if there is an s.
func (m *Events[E]) takeOver(s *source[E], cause feeds.Cause, now time.Time) {
	m.leader = nil
	if s == nil || s.coverage != covered {
		m.origin = now
		m.lose(cause, seam)
	}
	if s == nil {
		return
	}
	if m.isState && s.place == unplaced && m.deliveredAt.After(s.since) {
		s.held.markOutdated(m.rules.Traits.Header) // its older values may be behind those delivered
	}
	m.lead(s, now)
	if s.snapshot != nil {
		m.restate(s)
	}
	m.started = m.started || m.log.End() > 0
	hadEvents := s.held.Len() > 0
	m.release(s)
	m.started = m.started || hadEvents
	for _, other := range m.sources {
		if other.coverage == unproven {
			m.out.NeedProof(other.id)
		}
	}
}

func (m *Events[E]) lead(s *source[E], now time.Time) {
	if s.coverage != covered {
		s.coverage, s.owesFrom = covered, m.log.End()
	}
	m.leader, s.movedAt = s, now
}

// lags reports whether s has yet to bring events that were delivered while it was up.
func (m *Events[E]) lags(s *source[E]) bool {
	return s.cursor < m.log.End() && (s.place != unplaced || s.owesFrom < m.log.End())
}

// overtaker returns a source that has events which the leader has not brought, and when it is to take over.
func (m *Events[E]) overtaker() (*source[E], time.Time) {
	for _, s := range m.sources {
		if s.held.live == 0 {
			continue
		}
		wait := Patience
		if s.inStep() {
			wait = settle
		}
		return s, later(s.held.firstLive(), m.deliveredAt).Add(wait)
	}
	return nil, time.Time{}
}

// Deadline returns when Expire is to be called, or the zero time.
func (m *Events[E]) Deadline() time.Time {
	if s, at := m.overtaker(); s != nil {
		return at
	}
	switch s := m.leader; {
	case s == nil:
		return time.Time{}
	case m.latest.restarted > 0:
		return m.latest.restartedAt.Add(Patience)
	case m.lags(s):
		return s.movedAt.Add(Patience)
	}
	return m.resendBy
}

// Expire ends the wait that Deadline stands for.
func (m *Events[E]) Expire(now time.Time) {
	if s, _ := m.overtaker(); s != nil {
		m.overtake(s, now)
		return
	}
	switch s := m.leader; {
	case s == nil:
	case m.latest.restarted > 0:
		m.latest = latestEvents[E]{}
		m.lose(feeds.CauseSequence, skipped)
	case m.lags(s):
		s.cursor, s.place = m.log.End(), known
		m.lose(feeds.CauseSilence, unreadable)
	case !m.resendBy.IsZero():
		m.resendBy = time.Time{}
		m.lose(feeds.CauseUndecodable, unreadable)
	}
}

// overtake passes the lead from a source that has gone quiet.
func (m *Events[E]) overtake(s *source[E], now time.Time) {
	if !m.overlapped(s) {
		s.coverage = unproven
	}
	// The old leader is unbroken. Where each connection has its own timer, the lead comes back to it.
	old := m.leader
	old.restart(covered, old.since)
	old.coveredAt, old.owesFrom = m.deliveredAt, m.log.End()
	m.takeOver(s, feeds.CauseSilence, now)
}

// InDoubt reports whether the state that was delivered last may not be the venue's.
func (m *Events[E]) InDoubt() bool {
	s := m.leader
	if s == nil || !m.isState {
		return false
	}
	return m.latest.restarted > 0 || s.place == guessed && m.lags(s)
}

// Ready reports whether a source could take over now, with as little loss as waiting longer would bring.
func (m *Events[E]) Ready(id int, now time.Time) bool {
	s := m.source(id)
	overlap := now.Sub(s.since)
	switch {
	case s == m.leader || s.place == known:
		return true
	case s.coverage != covered:
		return false
	case s.place == guessed && !m.lags(s):
		return true
	case s.held.live == 0 && !m.lags(s):
		return overlap > settle
	}
	// The same ids are sure to come on both, but the same values are not.
	return m.rules.id == nil && overlap > Patience
}
