package stream

import (
	"bytes"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// traits is what the generic code needs to know of an event type.
type traits[E feeds.EventType] struct {
	head  func(*E) *feeds.Header
	pick  func(*Frame) []E // nil for the kinds that a bookLane makes
	state bool             // a newer value for the symbol replaces it

	id     func(*E) string               // its identity across connections, if it has one
	period func(*E) time.Time            // the period that it describes, if it does
	retain func(*E) (key string, _ bool) // whether a later subscriber needs it; state always is
	own    func(*E)                      // copies what it points to
	size   func(*E) int                  // the bytes that it points to
}

// kind is a traits of any event type.
type kind interface {
	newLane(*feed) channelLane
	replay(f *feed, m *member, handle func(feeds.Event), now time.Time)
}

const levelSize = 32

var kinds = map[feeds.Kind]kind{
	feeds.KindTicker: &traits[feeds.Ticker]{
		head:  func(e *feeds.Ticker) *feeds.Header { return &e.Header },
		pick:  func(f *Frame) []feeds.Ticker { return f.Tickers },
		state: true,
	},
	feeds.KindQuote: &traits[feeds.Quote]{
		head:  func(e *feeds.Quote) *feeds.Header { return &e.Header },
		pick:  func(f *Frame) []feeds.Quote { return f.Quotes },
		state: true,
	},
	feeds.KindTrade: &traits[feeds.Trade]{
		head: func(e *feeds.Trade) *feeds.Header { return &e.Header },
		pick: func(f *Frame) []feeds.Trade { return f.Trades },
		id:   func(e *feeds.Trade) string { return e.ID },
	},
	feeds.KindBook: &traits[feeds.Book]{
		head:  func(e *feeds.Book) *feeds.Header { return &e.Header },
		size:  func(e *feeds.Book) int { return levelSize * (len(e.Bids) + len(e.Asks)) },
		state: true,
	},
	feeds.KindDelta: &traits[feeds.Delta]{
		head: func(e *feeds.Delta) *feeds.Header { return &e.Header },
		size: func(e *feeds.Delta) int { return levelSize * (len(e.Bids) + len(e.Asks)) },
	},
	feeds.KindCandle: &traits[feeds.Candle]{
		head:   func(e *feeds.Candle) *feeds.Header { return &e.Header },
		pick:   func(f *Frame) []feeds.Candle { return f.Candles },
		period: func(e *feeds.Candle) time.Time { return e.Start },
	},
	feeds.KindFunding: &traits[feeds.Funding]{
		head:  func(e *feeds.Funding) *feeds.Header { return &e.Header },
		pick:  func(f *Frame) []feeds.Funding { return f.FundingRates },
		state: true,
	},
	feeds.KindOrder: &traits[feeds.Order]{
		head:   func(e *feeds.Order) *feeds.Header { return &e.Header },
		pick:   func(f *Frame) []feeds.Order { return f.Orders },
		retain: func(e *feeds.Order) (string, bool) { return e.ID, !e.Done() },
	},
	feeds.KindFill: &traits[feeds.Fill]{
		head: func(e *feeds.Fill) *feeds.Header { return &e.Header },
		pick: func(f *Frame) []feeds.Fill { return f.Fills },
		id:   func(e *feeds.Fill) string { return e.ID },
	},
	feeds.KindPosition: &traits[feeds.Position]{
		head:  func(e *feeds.Position) *feeds.Header { return &e.Header },
		pick:  func(f *Frame) []feeds.Position { return f.Positions },
		state: true,
	},
	feeds.KindBalance: &traits[feeds.Balance]{
		head:  func(e *feeds.Balance) *feeds.Header { return &e.Header },
		pick:  func(f *Frame) []feeds.Balance { return f.Balances },
		state: true,
	},
	feeds.KindRaw: &traits[feeds.Raw]{
		head: func(e *feeds.Raw) *feeds.Header { return &e.Header },
		pick: func(f *Frame) []feeds.Raw { return f.raw },
		own:  func(e *feeds.Raw) { e.Data = bytes.Clone(e.Data) },
		size: func(e *feeds.Raw) int { return len(e.Data) },
	},
}

func (t *traits[E]) sizeOf(e *E) int {
	if t.size == nil {
		return 0
	}
	return t.size(e)
}

func (t *traits[E]) newLane(f *feed) channelLane {
	if t.pick == nil {
		return newBookLane(f)
	}
	return &lane[E]{feed: f, traits: t, fresh: true, retained: map[string]*E{}}
}

func (t *traits[E]) replay(f *feed, m *member, handle func(feeds.Event), now time.Time) {
	attach[E](f, m, callback[E](handle), now)
}

// receiver takes a subscriber's events. It copies e, and may change its Gap.
type receiver[E feeds.EventType] interface {
	put(e *E)
}

// callback is the receiver of a replay.
type callback[E feeds.EventType] func(feeds.Event)

func (c callback[E]) put(e *E) { c(*e) }
