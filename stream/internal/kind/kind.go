// Package kind tells generic code what it needs to know of each event type.
package kind

import (
	"reflect"

	"github.com/pricewatch/pricewatch/feeds"
)

const levelSize = 32

// Traits describes the event type E.
type Traits[E feeds.EventType] struct {
	Kind   feeds.Kind
	Header func(*E) *feeds.Header
	// Payload returns the bytes that an event points to. It is nil if they are few.
	Payload func(*E) int
	// Size is the bytes of the event itself.
	Size int
}

// Bytes returns the memory that e holds.
func (t *Traits[E]) Bytes(e *E) int {
	if t.Payload == nil {
		return t.Size
	}
	return t.Size + t.Payload(e)
}

func describe[E feeds.EventType](header func(*E) *feeds.Header, payload func(*E) int) *Traits[E] {
	var e E
	return &Traits[E]{Kind: e.Kind(), Header: header, Payload: payload, Size: int(reflect.TypeFor[E]().Size())}
}

// The traits of each event type.
var (
	Ticker   = describe(func(e *feeds.Ticker) *feeds.Header { return &e.Header }, nil)
	Quote    = describe(func(e *feeds.Quote) *feeds.Header { return &e.Header }, nil)
	Trade    = describe(func(e *feeds.Trade) *feeds.Header { return &e.Header }, nil)
	Candle   = describe(func(e *feeds.Candle) *feeds.Header { return &e.Header }, nil)
	Funding  = describe(func(e *feeds.Funding) *feeds.Header { return &e.Header }, nil)
	Order    = describe(func(e *feeds.Order) *feeds.Header { return &e.Header }, nil)
	Fill     = describe(func(e *feeds.Fill) *feeds.Header { return &e.Header }, nil)
	Position = describe(func(e *feeds.Position) *feeds.Header { return &e.Header }, nil)
	Balance  = describe(func(e *feeds.Balance) *feeds.Header { return &e.Header }, nil)
	Raw      = describe(func(e *feeds.Raw) *feeds.Header { return &e.Header }, func(e *feeds.Raw) int { return len(e.Data) })
	Book     = describe(func(e *feeds.Book) *feeds.Header { return &e.Header },
		func(e *feeds.Book) int { return levelSize * (len(e.Bids) + len(e.Asks)) })
	Delta = describe(func(e *feeds.Delta) *feeds.Header { return &e.Header },
		func(e *feeds.Delta) int { return levelSize * (len(e.Bids) + len(e.Asks)) })
)

// Of returns the traits of E.
func Of[E feeds.EventType]() *Traits[E] {
	for _, traits := range [...]any{Ticker, Quote, Trade, Candle, Funding, Order, Fill, Position, Balance, Raw, Book, Delta} {
		if found, ok := traits.(*Traits[E]); ok {
			return found
		}
	}
	return nil
}

// IsState reports whether a newer value of a symbol replaces the older ones.
func IsState(k feeds.Kind) bool {
	switch k {
	case feeds.KindTicker, feeds.KindQuote, feeds.KindBook, feeds.KindFunding, feeds.KindPosition, feeds.KindBalance:
		return true
	default:
		return false
	}
}

// IsHolding reports whether events of kind k describe what the account holds.
// The venue may send nothing more about that for as long as it does not change.
func IsHolding(k feeds.Kind) bool {
	return k == feeds.KindOrder || k == feeds.KindPosition || k == feeds.KindBalance
}
