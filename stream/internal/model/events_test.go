package model

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/fixed"
)

var (
	one        = whole(1)
	thousandth = feeds.Dec("0.001")
	firstStart = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
)

func whole(n int) feeds.Decimal { return feeds.Decimal(fixed.FromParts(uint64(n), 0)) }

// value is unique to an entry: its number, then its series' code as the fraction.
func (s *series) value(n int) feeds.Decimal { return whole(n).Add(whole(100 + s.code).Mul(thousandth)) }

// id is unique in the account.
func (s *series) id(n int) string { return strconv.Itoa((100+s.code)*1e7 + n) }

// event returns entry n of any series but a book's.
func (s *series) event(n int) feeds.Event {
	h, value := feeds.Header{Symbol: s.listed}, s.value(n)
	some, side := feeds.Some(value), []feeds.Side{feeds.Buy, feeds.Sell}[n%2]
	switch s.kind {
	case feeds.KindTicker:
		return feeds.Ticker{Header: h, Price: value}
	case feeds.KindQuote:
		size := feeds.Some(one)
		return feeds.Quote{Header: h, Seq: uint64(3 * n), Bid: some, Ask: feeds.Some(value.Add(one)), BidSize: size, AskSize: size}
	case feeds.KindTrade:
		return feeds.Trade{Header: h, ID: strconv.Itoa(n), Price: value, Size: value.Add(one), Side: side}
	case feeds.KindCandle:
		return feeds.Candle{
			Header: h, Start: firstStart.Add(time.Duration(n/4) * time.Minute), Interval: time.Minute,
			Open: one, Low: one, High: value, Close: value, Volume: some, Trades: feeds.Some(int64(n)),
		}
	case feeds.KindFunding:
		return feeds.Funding{Header: h, Rate: value, FundingTime: firstStart}
	case feeds.KindOrder:
		return s.order(n)
	case feeds.KindFill:
		return feeds.Fill{Header: h, ID: s.id(n), OrderID: "1", Price: value, Size: value.Add(one)}
	case feeds.KindPosition:
		return feeds.Position{Header: h, Size: some, Value: feeds.Some(feeds.Decimal{})}
	case feeds.KindBalance:
		return feeds.Balance{Header: h, Total: some, Available: some, Locked: feeds.Some(feeds.Decimal{})}
	default:
		frame := strings.ReplaceAll(s.rawFrame, "#", strconv.Itoa(n))
		return feeds.Raw{Header: feeds.Header{Symbol: s.channels[0]}, Data: []byte(frame)}
	}
}

// An order opens at an entry that is a multiple of 3, is partly filled 4 entries
// later, and ends 5 later. So lives overlap, and the newest order is always open.
const (
	opens, fillsPartly, ends = 0, 1, 2 // an entry's number modulo 3
	untilPartly, untilEnd    = 4, 5
)

func (s *series) order(n int) feeds.Order {
	opened, status, filled := n, "open", 0
	switch {
	case n%3 == fillsPartly:
		opened, status, filled = n-untilPartly, "partial_filled", 1
	case n%3 == ends && n%2 == 0:
		opened, status, filled = n-untilEnd, "filled", 2
	case n%3 == ends:
		opened, status, filled = n-untilEnd, "canceled", 1
	}
	return feeds.Order{
		Header: feeds.Header{Symbol: s.listed}, ID: s.id(opened), Status: status, Type: "limit", Side: feeds.Buy,
		Price: feeds.Some(s.value(opened)), Size: feeds.Some(whole(2)), Filled: feeds.Some(whole(filled)),
	}
}

// openAt reports whether order entry n is among the open orders just after entry at.
func openAt(n, at int) bool {
	lasts := [...]int{opens: untilPartly, fillsPartly: untilEnd - untilPartly, ends: 0}[n%3]
	return n <= at && at < n+lasts
}

// essence is the part of an event that every venue of its kind carries.
type essence struct {
	value, second, third feeds.Decimal
	id, text             string
	start                int64
}

func essenceOf(event feeds.Event) essence {
	switch e := event.(type) {
	case feeds.Ticker:
		return essence{value: e.Price}
	case feeds.Quote:
		return essence{value: e.Bid.Value, second: e.Ask.Value}
	case feeds.Trade:
		return essence{value: e.Price, second: e.Size, id: e.ID, text: string(e.Side)}
	case feeds.Candle:
		return essence{value: e.Close, second: e.High, third: e.Volume.Value, start: e.Start.Unix()}
	case feeds.Funding:
		return essence{value: e.Rate, start: e.FundingTime.Unix()}
	case feeds.Order:
		return essence{value: e.Price.Value, second: e.Size.Value, third: e.Filled.Value, id: e.ID, text: e.Status}
	case feeds.Fill:
		return essence{value: e.Price, second: e.Size, id: e.ID}
	case feeds.Position:
		return essence{value: e.Size.Value}
	case feeds.Balance:
		return essence{value: cmp.Or(e.Total, e.Available).Value}
	case feeds.Raw:
		return essence{text: string(e.Data)}
	default:
		return essence{}
	}
}

// claimedEntry returns the number that an event's value holds.
func claimedEntry(event feeds.Event) int {
	n := int(essenceOf(event).value.Float64())
	switch e := event.(type) {
	case feeds.Raw:
		_, rest, _ := bytes.Cut(e.Data, []byte(`"entry":`))
		n, _ = strconv.Atoi(string(bytes.TrimSuffix(rest, []byte("}"))))
	case feeds.Order:
		if e.Done() {
			n += untilEnd
		} else if e.Filled.Value.Sign() > 0 {
			n += untilPartly
		}
	}
	return n
}

const (
	midPrice   = 1000
	bookLevels = 25
)

// change returns entry n of a book. The first changes nothing and the second
// replaces the fake's own levels. Each later one gives the best bid a size of its own.
func (s *series) change(n int, random *rand.Rand) feeds.Delta {
	d := feeds.Delta{Header: feeds.Header{Symbol: s.listed}, Snapshot: n == firstBook+1}
	size := s.value(n)
	switch {
	case n == firstBook:
	case d.Snapshot:
		for i := 1; i <= bookLevels; i++ {
			d.Bids = append(d.Bids, feeds.Level{Price: whole(midPrice - i), Size: size})
			d.Asks = append(d.Asks, feeds.Level{Price: whole(midPrice + i), Size: size})
		}
	default:
		other := func(direction int) feeds.Level {
			level := feeds.Level{Price: whole(midPrice + direction*(2+random.IntN(bookLevels-1)))}
			if random.IntN(5) > 0 {
				level.Size = size
			}
			return level
		}
		d.Bids = []feeds.Level{{Price: whole(midPrice - 1), Size: size}, other(-1)}
		d.Asks = []feeds.Level{other(1)}
	}
	return d
}
