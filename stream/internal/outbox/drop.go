package outbox

import (
	"cmp"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
	"github.com/pricewatch/pricewatch/stream/internal/ring"
)

// maxSymbols bounds what is kept for each symbol of a topic that has them all.
const maxSymbols = 1 << 16

// limit bounds a store.
type limit struct{ events, bytes int }

func (l limit) passedBy(events, bytes int) bool { return events > l.events || bytes > l.bytes }

// fifo is a queue of events that knows its bytes.
type fifo[E feeds.EventType] struct {
	ring.Queue[E]
	traits *kind.Traits[E]
	size   int
}

func (f *fifo[E]) add(e *E) {
	*f.Push() = *e
	f.size += f.traits.Bytes(e)
}

func (f *fifo[E]) remove() {
	f.size -= f.traits.Bytes(f.Oldest())
	f.Drop()
}

func (f *fifo[E]) take(e *E) bool {
	if f.Len() == 0 {
		f.Shrink()
		return false
	}
	*e = *f.Oldest()
	f.remove()
	return true
}

// drop keeps every event up to its limit, and then drops the oldest. It never
// drops the last of a symbol, since that one must carry the gap.
type drop[E feeds.EventType] struct {
	limit    limit
	overflow latest[E] // each symbol's newest event that the queue had no room for
	queue    fifo[E]
}

func newDrop[E feeds.EventType](traits *kind.Traits[E], bound limit, losses *losses) *drop[E] {
	return &drop[E]{limit: bound, overflow: latest[E]{traits: traits, losses: losses, counts: true}, queue: fifo[E]{traits: traits}}
}

func (d *drop[E]) push(e *E) {
	d.queue.add(e)
	for d.queue.Len() > 0 && d.limit.passedBy(d.len(), d.bytes()) {
		d.overflow.push(d.queue.Oldest())
		d.queue.remove()
	}
}

func (d *drop[E]) pop(e *E) bool    { return d.overflow.pop(e) || d.queue.take(e) }
func (d *drop[E]) len() int         { return d.overflow.len() + d.queue.Len() }
func (d *drop[E]) bytes() int       { return d.overflow.size + d.queue.size }
func (d *drop[E]) bypassable() bool { return d.len() == 0 }

// losses is what one outbox has dropped.
type losses struct {
	meter *Meter
	count uint64
	until map[string]time.Time // a symbol's events from before then are followed by a dropped one
}

// add counts one event, and returns the gap that stands for it and for the one that it had.
func (l *losses) add(symbol string, until time.Time, had *feeds.Gap) *feeds.Gap {
	if l.until == nil || len(l.until) > maxSymbols {
		l.until = map[string]time.Time{}
	}
	if until.After(l.until[symbol]) {
		l.until[symbol] = until
	}
	l.countOne()
	if had == nil {
		l.meter.Gaps.Add(1)
	}
	return mergeGaps(had, &feeds.Gap{Cause: feeds.CauseSlowConsumer, Count: 1})
}

func (l *losses) countOne() {
	l.count++
	l.meter.Drops.Add(1)
}

// mergeGaps adds the counts, and prefers a cause whose loss is not fully counted.
func mergeGaps(a, b *feeds.Gap) *feeds.Gap {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	merged := feeds.Gap{Cause: a.Cause, Count: a.Count + b.Count}
	if a.Cause == feeds.CauseSlowConsumer {
		merged.Cause = b.Cause
	}
	return &merged
}
