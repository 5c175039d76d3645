package edgex

import (
	"cmp"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
)

// depth reads {"contractId":"30000002","depthType":"CHANGED","startVersion":"500","endVersion":"537",
// "asks":[{"price":"2000.10","size":"0"}],"bids":[]}.
func (d *decoder) depth(u *feeds.BookUpdate) {
	var hasStart, hasEnd, hasBids, hasAsks bool
	d.typed = false
	side := func() []feeds.Level {
		start := len(d.levels)
		d.levels = d.Records(d.levels)
		return d.levels[start:]
	}
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "depthType":
			word := d.Bytes()
			u.Snapshot, d.typed = isSnapshot(word), len(word) > 0
		case "startVersion":
			u.To, hasStart = d.Uint()
		case "endVersion":
			u.Seq, hasEnd = d.Uint()
		case "bids":
			u.Bids, hasBids = side(), true
		case "asks":
			u.Asks, hasAsks = side(), true
		default:
			d.contract()
		}
	}
	if !hasEnd || !hasStart && !u.Snapshot && d.typed {
		d.Reject("a version is missing")
	}
	if !hasBids || !hasAsks {
		d.Reject("bids or asks is missing")
	}
	venuekit.CheckLevels(&d.Scanner, u)
	u.Symbol, u.From = d.symbol(), u.To
	// On V2 a change starts where the last ended. V1's docs show one more, and its real rule is unknown.
	if d.venue.v1 && u.From > 0 {
		u.From--
	}
}

// trade reads {"ticketId":"<uuid>","time":"1800000000000","price":"2000.1","size":"0.5","isBuyerMaker":false,...}.
func (d *decoder) trade() (t feeds.Trade) {
	var price, size optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "ticketId":
			t.ID = d.ID()
		case "time":
			t.Time = d.Time()
		case "price":
			price = d.Optional()
		case "size":
			size = d.Optional()
		case "isBuyerMaker":
			t.Side = venuekit.Taker(d.Bool())
		default:
			d.contract()
		}
	}
	t.Symbol = d.namedSymbol()
	t.Price = venuekit.Positive(&d.Scanner, price, "price")
	t.Size = venuekit.Positive(&d.Scanner, size, "size")
	return t
}

// ticker reads a record, and reports whether it has a last price. Its endTime is not the event's time.
func (d *decoder) ticker(t *feeds.Ticker) (priced bool) {
	var last, closing optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "lastPrice":
			last = d.Optional()
		case "close":
			closing = d.Optional()
		case "open":
			t.Open = d.Optional()
		case "high":
			t.High = d.Optional()
		case "low":
			t.Low = d.Optional()
		case "size":
			t.Volume = d.Optional()
		case "value":
			t.QuoteVolume = d.Optional()
		case "priceChangePercent": // a fraction, in spite of its name
			t.ChangePercent = d.AsPercent()
		case "bestBidPrice":
			t.Bid = venuekit.NonZero(d.Optional())
		case "bestAskPrice":
			t.Ask = venuekit.NonZero(d.Optional())
		case "markPrice":
			t.Mark = d.Optional()
		case "indexPrice":
			t.Index = d.Optional()
		case "openInterest":
			t.OpenInterest = d.Optional()
		case "fundingRate":
			t.FundingRate = d.Optional()
		default:
			d.contract()
		}
	}
	last = cmp.Or(last, closing)
	t.Symbol, t.Price = d.namedSymbol(), last.Value
	venuekit.CheckTicker(&d.Scanner, t)
	return last.Valid
}

// quote reads {"bestBidPrice":"2000","bestBidSize":"2","bestAskPrice":"0","bestAskSize":"0","time":"1800000000000",...}.
// It reports whether the record has both prices, which even an empty side has.
func (d *decoder) quote() (q feeds.Quote, priced bool) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "bestBidPrice":
			q.Bid = d.Optional()
		case "bestBidSize":
			q.BidSize = d.Optional()
		case "bestAskPrice":
			q.Ask = d.Optional()
		case "bestAskSize":
			q.AskSize = d.Optional()
		case "time":
			q.Time = d.Time()
		default:
			d.contract()
		}
	}
	q.Symbol = d.namedSymbol()
	priced = q.Bid.Valid && q.Ask.Valid
	venuekit.CheckQuote(&d.Scanner, &q)
	return q, priced
}

// candle reads {"klineTime":"1800000000000","open":"1","high":"1","low":"1","close":"1","size":"2","value":"2","trades":"1",...}.
func (d *decoder) candle(interval string) (c feeds.Candle) {
	var open, high, low, last optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "klineTime":
			c.Start = d.Time()
		case "open":
			open = d.Optional()
		case "high":
			high = d.Optional()
		case "low":
			low = d.Optional()
		case "close":
			last = d.Optional()
		case "size":
			c.Volume = d.Optional()
		case "value":
			c.QuoteVolume = d.Optional()
		case "trades":
			c.Trades = d.Count()
		default:
			d.contract()
		}
	}
	for period, name := range intervals {
		if name == interval {
			c.Interval = period
		}
	}
	c.Symbol = d.namedSymbol()
	if c.Start.IsZero() {
		d.Reject("klineTime is missing")
	}
	c.Open, c.High, c.Low, c.Close = d.Need(open, "open"), d.Need(high, "high"), d.Need(low, "low"), d.Need(last, "close")
	venuekit.CheckCandle(&d.Scanner, &c)
	return c
}

// funding reads {"contractId":"30000001","fundingRate":"0.00005","fundingTime":"...","fundingTimestamp":"...",...}.
func (d *decoder) funding() (f feeds.Funding) {
	var rate, forecast optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "fundingRate":
			rate = d.Optional()
		case "predictedFundingRate":
			f.PredictedRate = d.Optional()
		case "forecastFundingRate":
			forecast = d.Optional()
		case "fundingTime":
			f.FundingTime = d.Time()
		case "fundingTimestamp":
			f.Time = d.Time()
		case "markPrice":
			f.Mark = d.Optional()
		case "indexPrice":
			f.Index = d.Optional()
		default:
			d.contract()
		}
	}
	f.Symbol, f.Rate, f.PredictedRate = d.namedSymbol(), d.Need(rate, "fundingRate"), cmp.Or(f.PredictedRate, forecast)
	return f
}
