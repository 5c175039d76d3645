package merge

import (
	"bytes"
	"hash/maphash"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
)

// progress is how an event stands to the last one delivered of its symbol or order.
type progress int

const (
	ahead progress = iota
	same
	behind
)

// Rules say how the copies of one kind of event are told apart and put in order.
type Rules[E feeds.EventType] struct {
	Traits *kind.Traits[E]

	// id is set for the kinds whose events have one of their own.
	id func(*E) string
	// value hashes what an event says, without its times.
	value func(*E) uint64
	// unique reports whether no other event can have e's value.
	unique func(e *E) bool
	// stamped kinds are unique by value and the venue's time together.
	stamped bool

	// compare is nil for the kinds that have no progress.
	compare func(e, last *E) progress
	// ordered reports whether compare holds for e even within one connection.
	ordered func(e *E) bool
	// part tells apart the things of one symbol, such as its orders.
	part func(*E) string
	// done reports whether nothing more is to come of e's part.
	done func(*E) bool
	// own copies what an event only borrows.
	own func(*E)
}

var seed = maphash.MakeSeed()

func always[E feeds.EventType](*E) bool { return true }

// valueOf hashes all of an event but its times and gap.
func valueOf[E interface {
	feeds.EventType
	comparable
}](traits *kind.Traits[E]) func(*E) uint64 {
	return func(e *E) uint64 {
		h := traits.Header(e)
		whole := *h
		*h = feeds.Header{Symbol: whole.Symbol}
		value := maphash.Comparable(seed, *e)
		*h = whole
		return value
	}
}

// state returns the rules of a kind whose newer value replaces the older.
func state[E interface {
	feeds.EventType
	comparable
}](traits *kind.Traits[E]) *Rules[E] {
	value := valueOf(traits)
	// A venue may stamp an account's frames separately for each connection.
	return &Rules[E]{Traits: traits, value: value, stamped: !kind.IsHolding(traits.Kind), compare: func(e, last *E) progress {
		at := traits.Header(e).Time
		switch {
		case value(e) == value(last):
			return same
		case !at.IsZero() && at.Before(traits.Header(last).Time):
			return behind
		}
		return ahead
	}}
}

// The rules of each kind.
var (
	Tickers      = state(kind.Ticker)
	FundingRates = state(kind.Funding)
	Positions    = state(kind.Position)
	Balances     = state(kind.Balance)
	Quotes       = quoteRules()

	Trades  = &Rules[feeds.Trade]{Traits: kind.Trade, value: valueOf(kind.Trade), id: func(e *feeds.Trade) string { return e.ID }}
	Fills   = &Rules[feeds.Fill]{Traits: kind.Fill, value: valueOf(kind.Fill), id: func(e *feeds.Fill) string { return e.ID }}
	Candles = &Rules[feeds.Candle]{Traits: kind.Candle, value: candleValue, unique: always[feeds.Candle], compare: compareCandles}
	Orders  = &Rules[feeds.Order]{
		Traits: kind.Order, value: orderValue, unique: hasOrderID, compare: compareOrders, ordered: hasOrderID,
		part: func(e *feeds.Order) string { return e.ID }, done: (*feeds.Order).Done,
	}
	RawFrames = &Rules[feeds.Raw]{
		Traits: kind.Raw,
		value:  func(e *feeds.Raw) uint64 { return maphash.Bytes(seed, e.Data) },
		own:    func(e *feeds.Raw) { e.Data = bytes.Clone(e.Data) },
	}

	orderValue  = valueOf(kind.Order)
	candleValue = valueOf(kind.Candle)
)

func quoteRules() *Rules[feeds.Quote] {
	r := state(kind.Quote)
	byTime := r.compare
	r.unique = func(e *feeds.Quote) bool { return e.Seq != 0 }
	r.ordered = r.unique
	r.compare = func(e, last *feeds.Quote) progress {
		switch {
		case e.Seq > last.Seq:
			return ahead
		case e.Seq != 0 && e.Seq < last.Seq:
			return behind
		}
		return byTime(e, last)
	}
	return r
}

func hasOrderID(e *feeds.Order) bool { return e.ID != "" }

// compareOrders holds that the filled size never falls, and that a final status is final.
func compareOrders(e, last *feeds.Order) progress {
	filled := compareOptional(e.Filled, last.Filled)
	switch {
	case filled < 0:
		return behind
	case last.Done() && (filled == 0 || !e.Done()):
		return behind
	case orderValue(e) == orderValue(last):
		return same
	}
	return ahead
}

func compareCandles(e, last *feeds.Candle) progress {
	if !e.Start.Equal(last.Start) {
		return progressOf(e.Start.After(last.Start))
	}
	shrank := compareOptional(e.Volume, last.Volume) < 0 || e.Trades.Value < last.Trades.Value
	reopened := last.Closed.Value && !e.Closed.Value
	if candleValue(e) == candleValue(last) {
		return same
	}
	return progressOf(!shrank && !reopened)
}

func progressOf(isAhead bool) progress {
	if isAhead {
		return ahead
	}
	return behind
}

// compareOptional returns 0 if either is absent.
func compareOptional(a, b feeds.Optional[feeds.Decimal]) int {
	if !a.Valid || !b.Valid {
		return 0
	}
	return a.Value.Cmp(b.Value)
}

// sameStamp is how far apart two connections may stamp one event.
const sameStamp = 500 * time.Millisecond

// identity is what tells the copies of one event from other events.
type identity struct {
	key    uint64 // the id, or a hash of the id or the value
	symbol uint64 // a hash, for a kind with ids; 0 if the event names none
	time   int64  // the venue's, in microseconds; 0 if there is none or it means nothing
	class  class
}

// class says what an identity's key is.
type class uint8

const (
	unkeyed     class = iota // there is no other source, so none was worked out
	plainValue               // other events may have it too
	timedValue               // no other event has it at that time
	uniqueValue              // no other event has it
	textID
	numericID
)

func (c class) isID() bool { return c >= textID }

// matches reports whether two identities are of one event, and how certainly.
func (a *identity) matches(b *identity) place {
	switch {
	case a.key != b.key:
		return unplaced
	case a.symbol != b.symbol && min(a.symbol, b.symbol) != 0:
		return unplaced // ids count within a symbol
	case a.class == plainValue:
		return guessed
	case a.class != timedValue || a.time == b.time:
		return known
	case max(a.time-b.time, b.time-a.time) <= sameStamp.Microseconds():
		return guessed
	}
	return unplaced
}

// parseID reads an id that is a number in its usual form.
func parseID(id string) (n uint64, ok bool) {
	if len(id) > 19 || len(id) > 1 && id[0] == '0' {
		return 0, false
	}
	for i := range len(id) {
		digit := id[i] - '0'
		if digit > 9 {
			return 0, false
		}
		n = n*10 + uint64(digit)
	}
	return n, true
}
