package merge

import (
	"hash/maphash"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
)

// Output is told what an [Events] decides. It may call only Current.
type Output[E feeds.EventType] interface {
	// Deliver gives the next event, which is valid during the call.
	Deliver(e *E)
	// Lose says that events may be missing before the next one. Current is emptied after it.
	Lose(cause feeds.Cause)
	// Recover takes back each Lose since the last Deliver: nothing is missing after all.
	Recover()
	// Restated says that a snapshot has been delivered whole.
	Restated()
	// NeedProof asks for a pong from the sources other than this one. See Cover.
	NeedProof(source int)
}

// hole is what could show that nothing is missing after the last event delivered.
type hole int

const (
	noHole     hole = iota
	seam            // a source ended: an overlap, the next id or a replay
	unreadable      // a frame was broken: a replay
	skipped         // an event is known to be missing: nothing
)

// Events merges one kind of event of one channel.
type Events[E feeds.EventType] struct {
	rules   *Rules[E]
	out     Output[E]
	isState bool

	sources []*source[E]
	leader  *source[E] // nil while no source is up
	log     log
	latest  latestEvents[E]

	started     bool      // a frame has come, so a replay is no longer mere history
	deliveredAt time.Time // when the last delivered event was received
	origin      time.Time // the stream has been unbroken since then
	resendBy    time.Time // the leader must by then bring a frame that another could not read

	epoch     uint64 // counts the losses
	lostAt    uint64 // the log position of the last
	hole      hole
	holeEpoch uint64 // the epoch that the hole began

	symbol     string // the last one hashed
	symbolHash uint64
}

// NewEvents returns an Events with no source.
func NewEvents[E feeds.EventType](rules *Rules[E], out Output[E]) *Events[E] {
	return &Events[E]{rules: rules, out: out, isState: kind.IsState(rules.Traits.Kind)}
}

// Take merges the events of one frame, from a source that is up. Replayed ones
// restate the past, oldest first.
func (m *Events[E]) Take(from int, events []E, replayed bool) {
	s := m.source(from)
	switch {
	case replayed:
		m.takeReplay(s, events)
	case m.rules.id == nil && m.isAlone(s):
		for i := range events {
			if m.advances(s, &events[i], false) {
				m.deliver(&events[i])
			}
		}
	default:
		for i := range events {
			var id identity
			m.identify(&id, s, &events[i])
			m.offer(s, &events[i], &id, false)
		}
	}
	if s == m.leader {
		m.started, m.resendBy = true, time.Time{}
	}
}

// isAlone reports whether s has no copy to be matched with, past or future. That is the usual case.
func (m *Events[E]) isAlone(s *source[E]) bool {
	return len(m.sources) == 1 && s.place == known && s.cursor == m.log.End()
}

func (m *Events[E]) identify(id *identity, s *source[E], e *E) {
	rules, h := m.rules, m.rules.Traits.Header(e)
	timed := rules.stamped || rules.Traits.Kind == feeds.KindTrade
	if timed && !h.Time.IsZero() {
		id.time = h.Time.UnixMicro()
	}
	if rules.id != nil && rules.id(e) != "" {
		m.identifyByID(id, rules.id(e), h.Symbol)
		return
	}
	if len(m.sources) == 1 && s.cursor == m.log.End() {
		return
	}
	id.key = rules.value(e)
	switch {
	case rules.unique != nil && rules.unique(e):
		id.class = uniqueValue
	case id.time != 0:
		id.class = timedValue
	default:
		id.class = plainValue
	}
}

func (m *Events[E]) identifyByID(id *identity, text, symbol string) {
	if symbol != m.symbol {
		m.symbol, m.symbolHash = symbol, 0
		if symbol != "" {
			m.symbolHash = maphash.String(seed, symbol) | 1
		}
	}
	id.symbol = m.symbolHash
	if number, ok := parseID(text); ok {
		id.key, id.class = number, numericID
	} else {
		id.key, id.class = maphash.String(seed, text), textID
	}
}

// offer drops, delivers or holds one copy.
func (m *Events[E]) offer(s *source[E], e *E, id *identity, replayed bool) {
	if after, match := m.log.find(id, s.cursor); match != unplaced {
		m.discard(s, s.held.Len())
		m.fold(s, e)
		m.locate(s, after, match, m.rules.Traits.Header(e).Received)
		return
	}
	atFront := s.cursor == m.log.End()
	firstWithIt := s.place == known && id.class.isID() && atFront && s.held.Len() == 0
	switch {
	case replayed && (id.time < m.log.newest || m.log.isPastInSymbol(id)):
	case s != m.leader && !firstWithIt:
		m.hold(s, e, id, replayed)
	case atFront && m.trails(s, e, id):
		m.lose(feeds.CauseSequence, skipped)
	case atFront:
		m.leader = s
		m.accept(s, e, id, replayed)
	case m.mayJump(s, id):
		s.trailsUntil = m.rules.Traits.Header(e).Received.Add(maxSkew)
		m.accept(s, e, id, replayed)
	}
}

// locate notes that s has brought the event before a log position.
func (m *Events[E]) locate(s *source[E], after uint64, match place, now time.Time) {
	if s.place == unplaced || after > s.cursor {
		s.cursor, s.movedAt = after, now
	}
	s.place = match
	if match != known {
		return
	}
	s.coverage, s.since = covered, later(s.since, m.origin)
	if m.mayCloseSeam(s) {
		m.recover()
	}
}

// trails reports whether s, having jumped ahead with one symbol's event, brings another's too late.
func (m *Events[E]) trails(s *source[E], e *E, id *identity) bool {
	return m.log.mixed && m.rules.Traits.Header(e).Received.Before(s.trailsUntil) && m.log.isPastInSymbol(id)
}

// noteJump precedes a move of s to the front, past any delivered events that it has not brought.
func (m *Events[E]) noteJump(s *source[E]) {
	if s.cursor < m.log.End() {
		s.trailsUntil = m.deliveredAt.Add(maxSkew)
	}
}

// mayJump decides on a new event from a leader that has not brought all that was delivered.
func (m *Events[E]) mayJump(s *source[E], id *identity) bool {
	if id.class.isID() {
		forgotten := s.cursor < m.log.Start()
		past := m.log.isPast(id)
		if past && !forgotten {
			m.lose(feeds.CauseSequence, skipped) // it is too late to deliver in order
		}
		return !past
	}
	if s.place == known || m.isState && m.latest.len() <= 1 {
		return true // a new value makes good whatever it had missed
	}
	misplaced := s.place == guessed
	diverged := !m.isState && id.class == plainValue && m.log.End() > s.owesFrom
	if misplaced || diverged {
		m.lose(feeds.CauseReconnect, skipped)
	}
	return true
}

// accept logs an event from the leader, and delivers it unless it is behind.
func (m *Events[E]) accept(s *source[E], e *E, id *identity, replayed bool) {
	history := replayed && !m.started
	if id.class.isID() && !history {
		m.checkSeam(s, id)
	}
	received := m.rules.Traits.Header(e).Received
	if len(m.sources) > 1 {
		m.discardPassed(id, received)
	}
	if id.class != unkeyed {
		m.log.add(id)
	}
	if !history && m.advances(s, e, false) {
		m.deliver(e)
	}
	s.cursor, s.place, s.snapshot = m.log.End(), known, nil
	if len(m.sources) > 1 {
		m.alignOthers(id, received, history)
	}
}

func (m *Events[E]) deliver(e *E) {
	m.hole, m.deliveredAt = noHole, m.rules.Traits.Header(e).Received
	m.out.Deliver(e)
}

// checkSeam uses the first id of a source that has taken over as evidence, either way.
func (m *Events[E]) checkSeam(s *source[E], id *identity) {
	if s.place != unplaced {
		return
	}
	switch next := m.log.isNext(id); {
	case next && m.mayCloseSeam(s):
		m.recover()
	case !next && m.log.consecutive && m.hole == noHole:
		m.lose(feeds.CauseReconnect, seam) // a skipped id outweighs a pong
	}
}

// mayCloseSeam reports whether s was on its way up when the last leader ended.
func (m *Events[E]) mayCloseSeam(s *source[E]) bool {
	tookOver := s == m.leader && s.joinEpoch < m.holeEpoch
	return m.hole == seam && m.rules.id != nil && tookOver
}

// discardPassed drops what each source holds before its copy of the leader's next
// event. Any loss is thus named ahead of that event, which is to carry the gap.
func (m *Events[E]) discardPassed(id *identity, received time.Time) {
	for _, s := range m.sources {
		before, _ := s.held.find(id, received)
		m.discard(s, before)
	}
}

// alignOthers moves on each source whose oldest held event is a copy of the one just logged.
func (m *Events[E]) alignOthers(id *identity, received time.Time, history bool) {
	var isAhead *source[E]
	for _, s := range m.sources {
		if s.held.Len() == 0 {
			continue
		}
		_, match := s.held.find(id, received)
		if match == unplaced {
			s.place = unplaced
			continue
		}
		m.fold(s, &s.held.Oldest().event)
		s.held.remove()
		m.locate(s, m.log.End(), match, received)
		if match == known && id.class.isID() && s.held.Len() > 0 {
			isAhead = s
		}
	}
	// A source that subscribed later replays trades which are news, so it must not lead before the history ends.
	if isAhead != nil && !history {
		m.release(isAhead)
	}
}

func (m *Events[E]) hold(s *source[E], e *E, id *identity, replayed bool) {
	traits := m.rules.Traits
	held := heldEvent[E]{event: *e, identity: *id, received: traits.Header(e).Received, bytes: traits.Bytes(e), replayed: replayed}
	if m.isState && s.held.Len() >= max(thinFrom, 2*s.held.thinned) {
		s.held.thin(traits.Header)
	}
	if s.held.Len() >= window || s.held.bytes > maxHeldBytes {
		s.restart(unproven, held.received)
		m.out.NeedProof(s.id)
	}
	s.held.add(&held)
	if m.rules.own != nil {
		m.rules.own(&s.held.At(s.held.End() - 1).event)
	}
}

// release offers again what s holds.
func (m *Events[E]) release(s *source[E]) {
	held := s.held.Queue
	s.held = holding[E]{}
	for i := held.Start(); i < held.End(); i++ {
		e := held.At(i)
		if e.outdated {
			m.noteJump(s)
			m.log.add(&e.identity) // or a source that lags would bring it as news
			s.cursor = m.log.End()
			continue
		}
		m.offer(s, &e.event, &e.identity, e.replayed)
	}
}

// discard drops the n oldest events that s holds, which the leader has passed over.
func (m *Events[E]) discard(s *source[E], n int) {
	everyEventCounts := m.rules.id != nil || kind.IsHolding(m.rules.Traits.Kind)
	leaderWasUp := !m.origin.After(s.since)
	for range n {
		e := s.held.Oldest()
		fellBetween := m.hole == noHole && m.log.isAfterAll(&e.identity)
		if everyEventCounts && !e.replayed && (leaderWasUp || fellBetween) {
			m.lose(feeds.CauseSequence, skipped)
		}
		m.fold(s, &e.event)
		s.held.remove()
	}
}

func (m *Events[E]) lose(cause feeds.Cause, h hole) {
	m.out.Lose(cause)
	m.epoch++
	if m.hole == noHole {
		m.holeEpoch = m.epoch
	}
	m.hole, m.lostAt = max(m.hole, h), m.log.End()
}

func (m *Events[E]) recover() {
	m.hole = noHole
	m.out.Recover()
}
