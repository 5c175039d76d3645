package feeds

import (
	"fmt"
	"strings"
	"time"
)

// Kind names an event type, in the singular.
type Kind string

// The kinds of event.
const (
	KindTicker   Kind = "ticker"
	KindQuote    Kind = "quote"
	KindTrade    Kind = "trade"
	KindBook     Kind = "book"
	KindDelta    Kind = "delta"
	KindCandle   Kind = "candle"
	KindFunding  Kind = "funding"
	KindOrder    Kind = "order"
	KindFill     Kind = "fill"
	KindPosition Kind = "position"
	KindBalance  Kind = "balance"
	KindRaw      Kind = "raw"
)

// TopicName returns the kind as a topic spells it, such as "trades".
func (k Kind) TopicName() string {
	if k == KindTicker || k == KindBook || k == KindFunding || k == KindRaw {
		return string(k)
	}
	return string(k) + "s"
}

// Kind returns KindTicker.
func (Ticker) Kind() Kind { return KindTicker }

// Kind returns KindQuote.
func (Quote) Kind() Kind { return KindQuote }

// Kind returns KindTrade.
func (Trade) Kind() Kind { return KindTrade }

// Kind returns KindBook.
func (Book) Kind() Kind { return KindBook }

// Kind returns KindDelta.
func (Delta) Kind() Kind { return KindDelta }

// Kind returns KindCandle.
func (Candle) Kind() Kind { return KindCandle }

// Kind returns KindFunding.
func (Funding) Kind() Kind { return KindFunding }

// Kind returns KindOrder.
func (Order) Kind() Kind { return KindOrder }

// Kind returns KindFill.
func (Fill) Kind() Kind { return KindFill }

// Kind returns KindPosition.
func (Position) Kind() Kind { return KindPosition }

// Kind returns KindBalance.
func (Balance) Kind() Kind { return KindBalance }

// Kind returns KindRaw.
func (Raw) Kind() Kind { return KindRaw }

// Month is the Interval of a calendar-month candle.
const Month = 30 * 24 * time.Hour

// Topic selects events of type E.
type Topic[E EventType] struct {
	// Symbols match in any letter case. None means all, where the venue has that.
	Symbols []string
	// Depth is the levels a side of a Book, 10 if zero. For a Delta it is the
	// least depth to follow, on venues that offer a choice.
	Depth int
	// Interval is a Candle's period, a minute if zero, or the pace of a Ticker
	// on venues that offer a choice.
	Interval time.Duration
}

// WithDepth returns t with Depth set.
func (t Topic[E]) WithDepth(levels int) Topic[E] { t.Depth = levels; return t }

// WithInterval returns t with Interval set.
func (t Topic[E]) WithInterval(d time.Duration) Topic[E] { t.Interval = d; return t }

// Kind returns the kind of E.
func (Topic[E]) Kind() Kind {
	var e E
	return e.Kind()
}

// String spells the topic as the command line does, such as "trades:BTCUSDT,ETHBTC".
func (t Topic[E]) String() string {
	return Selector{Kind: t.Kind(), Symbol: strings.Join(t.Symbols, ",")}.String()
}

// Tickers selects last prices and statistics.
func Tickers(symbols ...string) Topic[Ticker] { return Topic[Ticker]{Symbols: symbols} }

// Quotes selects the best bid and ask.
func Quotes(symbols ...string) Topic[Quote] { return Topic[Quote]{Symbols: symbols} }

// Trades selects public trades.
func Trades(symbols ...string) Topic[Trade] { return Topic[Trade]{Symbols: symbols} }

// Books selects the top levels of the order book after each update.
func Books(symbols ...string) Topic[Book] { return Topic[Book]{Symbols: symbols} }

// Deltas selects a snapshot of the order book and then its checked changes.
func Deltas(symbols ...string) Topic[Delta] { return Topic[Delta]{Symbols: symbols} }

// Candles selects candles, of one minute unless WithInterval says otherwise.
func Candles(symbols ...string) Topic[Candle] { return Topic[Candle]{Symbols: symbols} }

// FundingRates selects funding rates.
func FundingRates(symbols ...string) Topic[Funding] { return Topic[Funding]{Symbols: symbols} }

// Orders selects the account's order updates.
func Orders(symbols ...string) Topic[Order] { return Topic[Order]{Symbols: symbols} }

// Fills selects the account's own trades.
func Fills(symbols ...string) Topic[Fill] { return Topic[Fill]{Symbols: symbols} }

// Positions selects the account's positions.
func Positions(symbols ...string) Topic[Position] { return Topic[Position]{Symbols: symbols} }

// Balances selects the account's balances.
func Balances(currencies ...string) Topic[Balance] { return Topic[Balance]{Symbols: currencies} }

// RawFrames selects untouched data frames by the venue's own channel names.
func RawFrames(channels ...string) Topic[Raw] { return Topic[Raw]{Symbols: channels} }

// Selector is one symbol of a Topic, as a venue is asked to route it.
type Selector struct {
	Kind     Kind
	Symbol   string // empty for all
	Depth    int
	Interval time.Duration
}

func (s Selector) String() string {
	if s.Symbol == "" {
		return s.Kind.TopicName()
	}
	return fmt.Sprintf("%s:%s", s.Kind.TopicName(), s.Symbol)
}
