package venuekit

import (
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/fixed"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/text"
)

// These two are cheaper than Decimal.Sign, and run for every price of every frame.

func negative(d feeds.Decimal) bool { return fixed.Value(d).Negative() }
func positive(d feeds.Decimal) bool { return !negative(d) && d != feeds.Decimal{} }

// Positive returns a price or size that the frame must hold, and that must be above zero.
func Positive(s *scan.Scanner, d feeds.Optional[feeds.Decimal], name string) feeds.Decimal {
	if !positive(s.Need(d, name)) {
		s.Reject(name + " is not above zero")
	}
	return d.Value
}

// CheckLevels rejects a price that is not above zero. It leaves sizes to the book's own check.
func CheckLevels(s *scan.Scanner, u *feeds.BookUpdate) {
	if !allPriced(u.Bids) || !allPriced(u.Asks) {
		s.Reject("a level's price is not above zero")
	}
}

func allPriced(levels []feeds.Level) bool {
	for i := range levels {
		if !positive(levels[i].Price) {
			return false
		}
	}
	return true
}

func rejectNegative(s *scan.Scanner, prices ...feeds.Decimal) {
	for _, price := range prices {
		if negative(price) {
			s.Reject("a price is negative")
		}
	}
}

// CheckCandle rejects a negative price.
func CheckCandle(s *scan.Scanner, c *feeds.Candle) {
	rejectNegative(s, c.Open, c.High, c.Low, c.Close)
}

// CheckQuote rejects a negative price, and makes absent each side whose price is zero.
func CheckQuote(s *scan.Scanner, q *feeds.Quote) {
	rejectNegative(s, q.Bid.Value, q.Ask.Value)
	q.Bid, q.Ask = NonZero(q.Bid), NonZero(q.Ask)
	if !q.Bid.Valid {
		q.BidSize = q.Bid
	}
	if !q.Ask.Valid {
		q.AskSize = q.Ask
	}
}

// CheckTicker rejects a negative price, and makes the bid and ask absent if they cross.
func CheckTicker(s *scan.Scanner, t *feeds.Ticker) {
	rejectNegative(s, t.Price, t.Open.Value, t.High.Value, t.Low.Value, t.Bid.Value, t.Ask.Value, t.Mark.Value, t.Index.Value)
	twoSided := t.Bid.Valid && t.Ask.Valid
	if twoSided && t.Bid.Value.Cmp(t.Ask.Value) > 0 {
		var absent feeds.Optional[feeds.Decimal]
		t.Bid, t.Ask = absent, absent
	}
}

// DropUntraded removes the last ticker if its price is zero, as before a symbol's first trade.
func DropUntraded(tickers *[]feeds.Ticker) {
	last := len(*tickers) - 1
	if !positive((*tickers)[last].Price) {
		*tickers = (*tickers)[:last]
	}
}

// Traded passes on the result of a REST call for a ticker, unless its price is zero.
func (b Base) Traded(t feeds.Ticker, err error) (feeds.Ticker, error) {
	if err == nil && !positive(t.Price) {
		message := text.Secrets{}.Message(t.Symbol + " has no price yet")
		return feeds.Ticker{}, &feeds.VenueError{Venue: b.Spec.Name, Err: feeds.ErrUnavailable, Message: message, Remedy: "ask again once it has traded"}
	}
	return t, err
}

// Tally counts a frame's records. One without a price may be skipped, but if all
// lack it, the venue has changed its format.
type Tally struct{ records, priced int }

// Add counts a record.
func (t *Tally) Add(priced bool) {
	t.records++
	if priced {
		t.priced++
	}
}

// Check rejects a frame that has records, and a price in none of them.
func (t *Tally) Check(s *scan.Scanner) {
	if t.records > 0 && t.priced == 0 {
		s.Reject("no record has its price")
	}
}
