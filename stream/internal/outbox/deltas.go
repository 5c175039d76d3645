package outbox

import (
	"bytes"
	"slices"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
	"github.com/pricewatch/pricewatch/stream/internal/ring"
)

// deltas is drop for changes to books, which are useless after a hole. Once one
// is dropped, the rest of its book's are only counted. When the consumer reaches
// that point, one snapshot is asked for in their place.
type deltas struct {
	limit  limit
	losses *losses

	snapshots fifo[feeds.Delta] // that were asked for; they go first, and are never dropped
	queue     fifo[feeds.Delta]
	broken    map[string]*brokenBook
	uninvited ring.Queue[*brokenBook]
}

// brokenBook is a symbol whose deltas are being dropped.
type brokenBook struct {
	symbol  string
	gap     feeds.Gap
	clearAt uint64 // the queue has none of them from this position on
	invited bool   // its next snapshot is wanted
}

func newDeltas(bound limit, losses *losses) *deltas {
	empty := fifo[feeds.Delta]{traits: kind.Delta}
	return &deltas{limit: bound, losses: losses, snapshots: empty, queue: empty, broken: map[string]*brokenBook{}}
}

// skips counts e and reports true if e is of no use. Call it before push.
func (d *deltas) skips(e *feeds.Delta) bool {
	book := d.broken[e.Symbol]
	if book == nil || book.invited && e.Snapshot {
		return false
	}
	d.lose(book, e)
	return true
}

func (d *deltas) lose(book *brokenBook, e *feeds.Delta) {
	if book.owed() != nil && e.Gap == nil { // as for nearly every delta of a stalled consumer
		book.gap.Count++
		d.losses.countOne()
		return
	}
	book.gap = *d.losses.add(e.Symbol, e.Received, mergeGaps(book.owed(), e.Gap))
}

func (b *brokenBook) owed() *feeds.Gap {
	if b.gap.Cause == "" {
		return nil
	}
	return &b.gap
}

func (d *deltas) push(e *feeds.Delta) {
	if book := d.broken[e.Symbol]; book != nil {
		delete(d.broken, e.Symbol)
		d.snapshots.add(e)
		d.snapshots.At(d.snapshots.End() - 1).Gap = mergeGaps(book.owed(), e.Gap)
		return
	}
	d.queue.add(e)
	// One delta may be larger than the limit by itself.
	for d.queue.Len() > 1 && d.limit.passedBy(d.queue.Len(), d.bytes()) {
		d.dropOldest()
	}
}

func (d *deltas) dropOldest() {
	oldest := d.queue.Oldest()
	book := d.broken[oldest.Symbol]
	if book == nil {
		book = &brokenBook{symbol: oldest.Symbol, clearAt: d.queue.End()}
		d.broken[book.symbol] = book
		*d.uninvited.Push() = book
	}
	d.lose(book, oldest)
	d.queue.remove()
}

// invite returns a book whose snapshot the consumer is ready for, or nil.
func (d *deltas) invite() *brokenBook {
	if d.snapshots.Len() > 0 || d.uninvited.Len() == 0 {
		return nil
	}
	book := *d.uninvited.Oldest()
	if book.clearAt > d.queue.Start() {
		return nil
	}
	d.uninvited.Drop()
	book.invited = true
	return book
}

func (d *deltas) pop(e *feeds.Delta) bool {
	if d.snapshots.take(e) {
		return true
	}
	if d.queue.Len() > 0 && d.broken[d.queue.Oldest().Symbol] != nil {
		d.dropOldest()
		return false
	}
	return d.queue.take(e)
}

func (d *deltas) len() int         { return d.snapshots.Len() + d.queue.Len() + d.uninvited.Len() }
func (d *deltas) bytes() int       { return d.snapshots.size + d.queue.size }
func (d *deltas) bypassable() bool { return d.len() == 0 && len(d.broken) == 0 }

const slabLevels = 512

// slab copies levels. Several changes share one allocation, but no level.
type slab []feeds.Level

func (s *slab) copy(levels []feeds.Level) []feeds.Level {
	if len(levels) > slabLevels/4 {
		return slices.Clip(slices.Clone(levels))
	}
	if len(levels) >= len(*s) {
		*s = make([]feeds.Level, slabLevels)
	}
	n := copy(*s, levels)
	levels, *s = (*s)[:n:n], (*s)[n:]
	return levels
}

// newOwner returns what makes an event of type E its receiver's own, or nil if it already is.
func newOwner[E feeds.EventType]() (own func(*E)) {
	switch own := any(&own).(type) {
	case *func(*feeds.Raw):
		*own = func(e *feeds.Raw) { e.Data = bytes.Clone(e.Data) }
	case *func(*feeds.Delta):
		var levels slab
		*own = func(e *feeds.Delta) {
			if !e.Snapshot {
				e.Bids, e.Asks = levels.copy(e.Bids), levels.copy(e.Asks)
			}
		}
	}
	return own
}
