package outbox

import (
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
	"github.com/pricewatch/pricewatch/stream/internal/ring"
)

// latest keeps one event for each symbol. A newer one takes the older's turn,
// so a busy symbol is served as often as a quiet one.
type latest[E feeds.EventType] struct {
	traits *kind.Traits[E]
	losses *losses
	counts bool // a replaced event is a loss, and not merely out of date

	turns   ring.Queue[E]
	waiting map[string]uint64 // each symbol's position in turns
	size    int

	// The symbol that was popped last is still being offered, so its next event waits beside the turns.
	offered      string
	offering     bool
	successor    E
	hasSuccessor bool
}

func (l *latest[E]) push(e *E) {
	symbol := l.traits.Header(e).Symbol
	position, waits := l.waiting[symbol]
	switch {
	case waits:
		l.replace(l.turns.At(position), e)
	case !l.offering || symbol != l.offered:
		l.append(e)
	case l.hasSuccessor:
		l.replace(&l.successor, e)
	default:
		l.successor, l.hasSuccessor = *e, true
		l.size += l.traits.Bytes(e)
	}
}

func (l *latest[E]) append(e *E) {
	var gap *feeds.Gap
	if l.turns.Len() == maxSymbols {
		gap = l.lose(l.turns.Oldest())
		l.removeOldest()
	}
	if l.waiting == nil {
		l.waiting = map[string]uint64{}
	}
	position := l.turns.End()
	slot := l.turns.Push()
	*slot = *e
	h := l.traits.Header(slot)
	h.Gap = mergeGaps(gap, h.Gap)
	l.waiting[h.Symbol] = position
	l.size += l.traits.Bytes(e)
}

// replace overwrites old with e, which inherits its gap.
func (l *latest[E]) replace(old, e *E) {
	gap := l.traits.Header(old).Gap
	if l.counts {
		gap = l.lose(old)
	}
	l.size += l.traits.Bytes(e) - l.traits.Bytes(old)
	*old = *e
	h := l.traits.Header(old)
	h.Gap = mergeGaps(gap, h.Gap)
}

func (l *latest[E]) lose(e *E) *feeds.Gap {
	h := l.traits.Header(e)
	return l.losses.add(h.Symbol, h.Received.Add(time.Nanosecond), h.Gap)
}

func (l *latest[E]) removeOldest() {
	oldest := l.turns.Oldest()
	delete(l.waiting, l.traits.Header(oldest).Symbol)
	l.size -= l.traits.Bytes(oldest)
	l.turns.Drop()
}

func (l *latest[E]) pop(e *E) bool {
	if l.takeSuccessor(e) {
		l.append(e)
	}
	l.offering = false
	if l.turns.Len() == 0 {
		l.turns.Shrink()
		return false
	}
	*e = *l.turns.Oldest()
	l.removeOldest()
	l.offered, l.offering = l.traits.Header(e).Symbol, !l.counts
	return true
}

// refresh replaces the event that is being offered, if its symbol has a newer one.
func (l *latest[E]) refresh(e *E) {
	h := l.traits.Header(e)
	gap := h.Gap
	if l.takeSuccessor(e) {
		h.Gap = mergeGaps(gap, h.Gap)
	}
}

func (l *latest[E]) takeSuccessor(e *E) bool {
	if !l.hasSuccessor {
		return false
	}
	var zero E
	*e, l.successor, l.hasSuccessor = l.successor, zero, false
	l.size -= l.traits.Bytes(e)
	return true
}

func (l *latest[E]) len() int {
	if l.hasSuccessor {
		return l.turns.Len() + 1
	}
	return l.turns.Len()
}

func (l *latest[E]) bytes() int       { return l.size }
func (l *latest[E]) bypassable() bool { return l.len() == 0 }
