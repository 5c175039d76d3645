package feeds

import (
	"encoding/json"
	"fmt"
	"time"
)

// Event is any of the event types of this package.
type Event interface {
	Kind() Kind
	Meta() Header
	encode(encoder) encoder
}

// EventType lists the event types, for generic code.
type EventType interface {
	Event
	Ticker | Quote | Trade | Book | Delta | Candle | Funding | Order | Fill | Position | Balance | Raw
}

// Header is what every event carries.
type Header struct {
	Venue    string    `json:"venue"`
	Symbol   string    `json:"symbol"`
	Time     time.Time `json:"time"`     // the venue's time, or zero if it gives none
	Received time.Time `json:"received"` // when its bytes were read from the socket
	Gap      *Gap      `json:"gap"`      // set on a symbol's first event after any possible loss
}

// Meta returns the header, for code that holds an Event.
func (h Header) Meta() Header { return h }

// Gap says that events before this one may be missing.
type Gap struct {
	Cause Cause `json:"cause"`
	// Count is how many events the client itself dropped. It is the whole loss
	// when Cause is CauseSlowConsumer, and a lower bound otherwise.
	Count uint64 `json:"count"`
}

func (g Gap) String() string {
	if g.Count == 0 {
		return string(g.Cause)
	}
	return fmt.Sprintf("%s (%d dropped)", g.Cause, g.Count)
}

// Cause is the reason for a Gap. More may be added.
type Cause string

// The causes of a gap.
const (
	CauseReconnect    Cause = "reconnect"     // no connection covered some moment
	CauseSequence     Cause = "sequence"      // a book failed a check, ids restarted, or connections disagreed
	CauseSlowConsumer Cause = "slow_consumer" // the subscription's buffer overflowed
	CauseUndecodable  Cause = "undecodable"   // a frame could not be read
	CauseSilence      Cause = "silence"       // the topic went quiet and was renewed
)

// Side is the direction of a trade or order. It is empty if the venue gave none.
type Side string

// The sides.
const (
	Buy  Side = "buy"
	Sell Side = "sell"
)

// Ticker is a symbol's last price, with the 24-hour statistics that the venue gives.
type Ticker struct {
	Header
	Price         Decimal           `json:"price"`
	Currency      string            `json:"currency"` // of Price, where Symbol is an asset and not a pair
	Open          Optional[Decimal] `json:"open"`
	High          Optional[Decimal] `json:"high"`
	Low           Optional[Decimal] `json:"low"`
	Volume        Optional[Decimal] `json:"volume"`
	QuoteVolume   Optional[Decimal] `json:"quote_volume"`
	ChangePercent Optional[Decimal] `json:"change_percent"` // 1.5 is 1.5%, on every venue
	Bid           Optional[Decimal] `json:"bid"`
	Ask           Optional[Decimal] `json:"ask"`
	Mark          Optional[Decimal] `json:"mark"`
	Index         Optional[Decimal] `json:"index"`
	OpenInterest  Optional[Decimal] `json:"open_interest"`
	FundingRate   Optional[Decimal] `json:"funding_rate"`
}

// Quote is the best bid and ask. An empty side is absent.
type Quote struct {
	Header
	Seq     uint64            `json:"seq"` // the book's update id, or 0 if the venue gives none
	Bid     Optional[Decimal] `json:"bid"`
	BidSize Optional[Decimal] `json:"bid_size"`
	Ask     Optional[Decimal] `json:"ask"`
	AskSize Optional[Decimal] `json:"ask_size"`
}

// Trade is a public trade.
type Trade struct {
	Header
	ID    string  `json:"id"`
	Price Decimal `json:"price"`
	Size  Decimal `json:"size"`
	Side  Side    `json:"side"` // the taker's
}

// Candle is one period's prices. A later candle with the same Start replaces it.
type Candle struct {
	Header
	Start       time.Time         `json:"start"`
	Interval    time.Duration     `json:"-"` // in JSON as "interval", such as "1m0s"
	Open        Decimal           `json:"open"`
	High        Decimal           `json:"high"`
	Low         Decimal           `json:"low"`
	Close       Decimal           `json:"close"`
	Volume      Optional[Decimal] `json:"volume"`
	QuoteVolume Optional[Decimal] `json:"quote_volume"`
	Trades      Optional[int64]   `json:"trades"`
	Closed      Optional[bool]    `json:"closed"`
}

// Funding is a perpetual contract's funding rate, as a fraction.
type Funding struct {
	Header
	Rate          Decimal           `json:"rate"`
	PredictedRate Optional[Decimal] `json:"predicted_rate"`
	FundingTime   time.Time         `json:"funding_time"`
	Mark          Optional[Decimal] `json:"mark"`
	Index         Optional[Decimal] `json:"index"`
}

// Order is a change to one of the account's orders.
type Order struct {
	Header
	ID           string            `json:"id"`
	ClientID     string            `json:"client_id"`
	Status       string            `json:"status"` // the venue's word, in lower case
	Type         string            `json:"type"`   // the venue's word, in lower case
	Side         Side              `json:"side"`
	Price        Optional[Decimal] `json:"price"`
	Size         Optional[Decimal] `json:"size"`
	Filled       Optional[Decimal] `json:"filled"` // cumulative
	AveragePrice Optional[Decimal] `json:"average_price"`
}

// Done reports whether the order is filled, cancelled or rejected.
func (o Order) Done() bool {
	switch o.Status {
	case "filled", "canceled", "cancelled", "rejected":
		return true
	}
	return false
}

// Fill is a trade of the account's own.
type Fill struct {
	Header
	ID      string            `json:"id"`
	OrderID string            `json:"order_id"`
	Price   Decimal           `json:"price"`
	Size    Decimal           `json:"size"`
	Side    Side              `json:"side"` // the account's
	Fee     Optional[Decimal] `json:"fee"`
	Maker   Optional[bool]    `json:"maker"`
}

// Position is the account's holding in a contract.
type Position struct {
	Header
	Size       Optional[Decimal] `json:"size"`
	Value      Optional[Decimal] `json:"value"`
	FundingFee Optional[Decimal] `json:"funding_fee"`
}

// Balance is the account's holding of the currency that Symbol names.
type Balance struct {
	Header
	Total     Optional[Decimal] `json:"total"`
	Available Optional[Decimal] `json:"available"`
	Locked    Optional[Decimal] `json:"locked"`
}

// Raw is a data frame as the venue sent it. Symbol is the channel's name.
type Raw struct {
	Header
	Data json.RawMessage `json:"data"`
}
