package feeds

import (
	"fmt"

	"github.com/pricewatch/pricewatch/internal/fixed"
)

// DefaultDepth is the levels a side of a Book when its Topic gives no Depth.
const DefaultDepth = 10

// MaxDepth is the most levels a side that an OrderBook keeps. It forgets the
// deepest beyond that, so that its memory is bounded.
const MaxDepth = 10000

// Level is the total size at one price. In JSON it is ["price","size"].
type Level struct {
	Price Decimal
	Size  Decimal
}

// Book is the top of an order book, best level first. It is never crossed.
type Book struct {
	Header
	Seq  uint64  `json:"seq"` // the venue's last applied update id
	Bids []Level `json:"bids"`
	Asks []Level `json:"asks"`
}

// BestBid returns the highest bid, or false if there is none.
func (b Book) BestBid() (Level, bool) { return first(b.Bids) }

// BestAsk returns the lowest ask, or false if there is none.
func (b Book) BestAsk() (Level, bool) { return first(b.Asks) }

func first(levels []Level) (Level, bool) {
	if len(levels) == 0 {
		return Level{}, false
	}
	return levels[0], true
}

var half = Dec("0.5")

// Mid returns the price halfway between the best bid and ask, or false if a side is empty.
func (b Book) Mid() (Decimal, bool) {
	spread, ok := b.Spread()
	if !ok {
		return Decimal{}, false
	}
	return b.Bids[0].Price.Add(spread.Mul(half)), true
}

// Spread returns the best ask less the best bid, or false if a side is empty.
func (b Book) Spread() (Decimal, bool) {
	if len(b.Bids) == 0 || len(b.Asks) == 0 {
		return Decimal{}, false
	}
	return b.Asks[0].Price.Sub(b.Bids[0].Price), true
}

// Delta is a snapshot of an order book, or a checked change to it. Each size is
// the level's new total, and zero removes the level.
type Delta struct {
	Header
	Snapshot bool    `json:"snapshot"` // it replaces the whole book
	Prev     uint64  `json:"prev"`     // the Seq that a change follows
	Seq      uint64  `json:"seq"`
	Bids     []Level `json:"bids"`
	Asks     []Level `json:"asks"`
}

// OrderBook is a book kept from deltas. Its zero value waits for a snapshot.
// It is not safe for concurrent use.
type OrderBook struct {
	header     Header
	seq        uint64
	valid      bool
	bids, asks ladder
}

// Apply applies a snapshot or a change, and ignores a change that it already
// has. After an error, which wraps ErrBadBook, the book waits for a snapshot.
func (b *OrderBook) Apply(d Delta) error {
	switch {
	case d.Snapshot:
	case !b.valid:
		return fmt.Errorf("%w: a change came before any snapshot", ErrBadBook)
	case d.Seq <= b.seq:
		return nil
	case d.Prev != b.seq:
		b.valid = false
		return fmt.Errorf("%w: change %d follows %d, but the book is at %d", ErrBadBook, d.Seq, d.Prev, b.seq)
	}
	return b.apply(&BookUpdate{Header: d.Header, Snapshot: d.Snapshot, Seq: d.Seq, Bids: d.Bids, Asks: d.Asks}, DefaultDepth)
}

// apply keeps the first depth levels quick to read.
func (b *OrderBook) apply(u *BookUpdate, depth int) error {
	if u.Snapshot {
		b.bids.reset(fixed.Descending)
		b.asks.reset(fixed.Ascending)
	}
	b.header, b.seq, b.valid = u.Header, u.Seq, false
	if !b.bids.update(u.Bids) || !b.asks.update(u.Asks) {
		return fmt.Errorf("%w: update %d has a negative size", ErrBadBook, u.Seq)
	}
	if u.Snapshot && u.Limit > 0 {
		b.bids.cutAt(u.Limit)
		b.asks.cutAt(u.Limit)
	}
	b.bids.order(depth)
	b.asks.order(depth)
	if b.bids.count > 0 && b.asks.count > 0 && b.bids.best().Cmp(b.asks.best()) >= 0 {
		return fmt.Errorf("%w: update %d crosses it, with bid %s and ask %s", ErrBadBook, u.Seq, b.bids.best(), b.asks.best())
	}
	b.valid = true
	return nil
}

// Top returns a copy of the best depth levels a side, or false while the book
// waits for a snapshot.
func (b *OrderBook) Top(depth int) (Book, bool) {
	if !b.valid {
		return Book{}, false
	}
	depth = max(depth, 0)
	bids := min(depth, b.bids.count)
	levels := make([]Level, bids+min(depth, b.asks.count))
	b.bids.copyTo(levels[:bids])
	b.asks.copyTo(levels[bids:])
	return Book{Header: b.header, Seq: b.seq, Bids: levels[:bids:bids], Asks: levels[bids:]}, true
}

// Snapshot returns a copy of the whole book, or false while it waits for a snapshot.
func (b *OrderBook) Snapshot() (Delta, bool) {
	top, ok := b.Top(MaxDepth)
	return Delta{Header: top.Header, Snapshot: ok, Seq: top.Seq, Bids: top.Bids, Asks: top.Asks}, ok
}
