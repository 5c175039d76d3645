package binance

import (
	"strings"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream"
)

type optional = feeds.Optional[feeds.Decimal]

// Binance has keys that differ only in case, which the scanner keeps apart.
type decoder struct {
	scan.Scanner
	streams, symbols scan.Names
	bids, asks       []feeds.Level
}

// decode reads {"stream":"ethusdt@trade","data":{...}}.
func (d *decoder) decode(data []byte, f *stream.Frame) error {
	d.Reset(data)
	tag, more := d.Tagged("stream")
	name := d.streams.Get(tag)
	if name == "" || name == "!serverShutdown" {
		answer(data, f)
		f.Shutdown = f.Shutdown || name != ""
		return scan.Check(data)
	}
	f.Channel = name
	_, kind, _ := strings.Cut(name, "@")
	found := false
	for ; more; more = d.Member() {
		if string(d.Key) != "data" || found {
			d.Skip()
			continue
		}
		found = true
		switch {
		case kind == streamDepth:
			f.Updates = append(f.Updates, d.depth())
		case kind == streamTrade:
			f.Trades = append(f.Trades, d.trade())
		case kind == streamQuote:
			f.Quotes = append(f.Quotes, d.quote())
		case kind == streamTicker:
			f.Tickers = append(f.Tickers, d.ticker())
			venuekit.DropUntraded(&f.Tickers)
		case strings.HasPrefix(kind, streamKline):
			f.Candles = append(f.Candles, d.candle(kind[len(streamKline):]))
		default:
			d.Skip()
		}
	}
	if !found {
		d.Reject("data is missing")
	}
	return d.End()
}

// common reads a member that every event may have, or skips an unknown one.
func (d *decoder) common(h *feeds.Header) {
	switch string(d.Key) {
	case "s":
		h.Symbol = d.symbols.Get(d.Bytes())
	case "E":
		if at := d.Time(); h.Time.IsZero() {
			h.Time = at
		}
	default:
		d.Skip()
	}
}

func (d *decoder) require(ok bool, h *feeds.Header) {
	if !ok || h.Symbol == "" {
		d.Reject("the symbol, id or time is missing")
	}
}

// depth reads {"E":1800000000002,"s":"ETHUSDT","U":501,"u":537,"b":[["2000.00","2.0"]],"a":[]}.
func (d *decoder) depth() (u feeds.BookUpdate) {
	var first uint64
	var hasBids, hasAsks bool
	d.bids, d.asks = d.bids[:0], d.asks[:0]
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "U":
			first, _ = d.Uint()
		case "u":
			u.Seq, _ = d.Uint()
		case "b":
			d.bids, hasBids = d.Pairs(d.bids), true
		case "a":
			d.asks, hasAsks = d.Pairs(d.asks), true
		default:
			d.common(&u.Header)
		}
	}
	d.require(0 < first && first <= u.Seq, &u.Header)
	if !hasBids || !hasAsks {
		d.Reject("b or a is missing")
	}
	// Sizes are absolute, so an update may overlap the book.
	u.From, u.To, u.Bids, u.Asks = first-1, u.Seq-1, d.bids, d.asks
	venuekit.CheckLevels(&d.Scanner, &u)
	return u
}

// decodeSnapshot reads {"lastUpdateId":500,"bids":[["2000.00","2.0"]],"asks":[["2000.10","3.0"]]}.
func decodeSnapshot(body []byte) (u feeds.BookUpdate, _ error) {
	var s scan.Scanner
	s.Reset(body)
	hasID, sides := false, 0
	for more := s.Object(); more; more = s.Member() {
		switch string(s.Key) {
		case "lastUpdateId":
			u.Seq, hasID = s.Uint()
		case "bids":
			u.Bids, sides = s.Pairs(nil), sides|1
		case "asks":
			u.Asks, sides = s.Pairs(nil), sides|2
		default:
			s.Skip()
		}
	}
	if !hasID || sides != 3 {
		s.Reject("lastUpdateId, bids or asks is missing")
	}
	venuekit.CheckLevels(&s, &u)
	return u, s.End()
}

// haltedStatus returns a reader of {"symbols":[{"symbol":"ETHUSDT","status":"BREAK",...}]},
// which gives the symbol's status unless that is TRADING or cannot be read.
func haltedStatus(symbol string) func(body []byte) string {
	return func(body []byte) string {
		var s scan.Scanner
		var status string
		s.Reset(body)
		venuekit.Within(&s, "symbols", func() {
			for more := s.Array(); more; more = s.Item() {
				if string(s.Find("symbol")) == symbol {
					status = string(s.Find("status"))
				}
				s.Skip()
			}
		})
		if s.End() != nil || status == "TRADING" {
			return ""
		}
		return text.Secrets{}.Message(status)
	}
}

// trade reads {"E":1800000000002,"s":"ETHUSDT","t":901,"p":"2000.10","q":"0.5","T":1800000000001,"m":false,"M":true}.
func (d *decoder) trade() (t feeds.Trade) {
	var price, size optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "t":
			t.ID = d.ID()
		case "p":
			price = d.Optional()
		case "q":
			size = d.Optional()
		case "T":
			t.Time = d.Time()
		case "m":
			t.Side = venuekit.Taker(d.Bool())
		default:
			d.common(&t.Header)
		}
	}
	d.require(t.ID != "", &t.Header)
	t.Price = venuekit.Positive(&d.Scanner, price, "p")
	t.Size = venuekit.Positive(&d.Scanner, size, "q")
	return t
}

// quote reads {"u":537,"s":"ETHUSDT","b":"2000.00","B":"2.0","a":"2000.10","A":"3.0"}.
func (d *decoder) quote() (q feeds.Quote) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "u":
			q.Seq, _ = d.Uint()
		case "b":
			q.Bid = d.Optional()
		case "B":
			q.BidSize = d.Optional()
		case "a":
			q.Ask = d.Optional()
		case "A":
			q.AskSize = d.Optional()
		default:
			d.common(&q.Header)
		}
	}
	d.require(true, &q.Header)
	d.Need(q.Bid, "b")
	d.Need(q.Ask, "a")
	venuekit.CheckQuote(&d.Scanner, &q)
	return q
}

// ticker reads {"E":1800000000002,"s":"ETHUSDT","P":"1.010","c":"2000.10","b":"2000.00","a":"2000.10",
// "o":"1980.10","h":"2010.00","l":"1970.00","v":"100.0","q":"199000.0",...}.
func (d *decoder) ticker() (t feeds.Ticker) {
	var last optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "c":
			last = d.Optional()
		case "P":
			t.ChangePercent = d.Optional()
		case "b":
			t.Bid = venuekit.NonZero(d.Optional())
		case "a":
			t.Ask = venuekit.NonZero(d.Optional())
		case "o":
			t.Open = d.Optional()
		case "h":
			t.High = d.Optional()
		case "l":
			t.Low = d.Optional()
		case "v":
			t.Volume = d.Optional()
		case "q":
			t.QuoteVolume = d.Optional()
		default:
			d.common(&t.Header)
		}
	}
	d.require(true, &t.Header)
	t.Price = d.Need(last, "c")
	venuekit.CheckTicker(&d.Scanner, &t)
	return t
}

// candle reads {"E":1800000000002,"s":"ETHUSDT","k":{"t":1800000000000,"o":"2000.10","c":"2000.10",
// "h":"2000.10","l":"2000.10","v":"0.5","n":1,"x":false,"q":"1000.05",...}}.
func (d *decoder) candle(interval string) (c feeds.Candle) {
	var open, high, low, last optional
	for more := d.Object(); more; more = d.Member() {
		if string(d.Key) != "k" {
			d.common(&c.Header)
			continue
		}
		for more := d.Object(); more; more = d.Member() {
			switch string(d.Key) {
			case "t":
				c.Start = d.Time()
			case "o":
				open = d.Optional()
			case "h":
				high = d.Optional()
			case "l":
				low = d.Optional()
			case "c":
				last = d.Optional()
			case "v":
				c.Volume = d.Optional()
			case "q":
				c.QuoteVolume = d.Optional()
			case "n":
				c.Trades = d.Count()
			case "x":
				c.Closed = d.Bool()
			default:
				d.Skip()
			}
		}
	}
	d.require(!c.Start.IsZero(), &c.Header)
	c.Interval = parseInterval(interval)
	c.Open, c.High, c.Low, c.Close = d.Need(open, "o"), d.Need(high, "h"), d.Need(low, "l"), d.Need(last, "c")
	venuekit.CheckCandle(&d.Scanner, &c)
	return c
}
