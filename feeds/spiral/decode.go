package spiral

import (
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/stream"
)

type optional = feeds.Optional[feeds.Decimal]

type decoder struct {
	scan.Scanner
	events, symbols, channels scan.Names
	kline                     channel // what a kline on this socket belongs to
	name                      []byte
	last                      struct{ event, symbol, channel string }
	bids, asks                []feeds.Level
}

// decode reads {"event":"trade","data":...}.
func (d *decoder) decode(data []byte, f *stream.Frame) error {
	d.Reset(data)
	tag, more := d.Tagged("event")
	event := d.events.Get(tag)
	if ack, ok := answer(event, data); ok {
		f.Ack = ack
		return scan.Check(data)
	}
	if event == "" {
		return scan.Check(data)
	}
	symbol, found := "", false
	for ; more; more = d.Member() {
		if string(d.Key) == "data" && !found {
			symbol, found = d.payload(event, f), true
		} else {
			d.Skip()
		}
	}
	switch {
	case event == topicKline:
		f.Channel = d.kline.String()
	case symbol != "":
		f.Channel, f.Wildcard = d.channel(event, symbol), event
	case event != topicTicker && event != topicBook && event != topicTrade && event != topicOrder:
		f.Channel = event
		return d.End()
	default:
		d.Reject("the symbol is missing")
	}
	if !found {
		d.Reject("data is missing")
	}
	return d.End()
}

func (d *decoder) channel(event, symbol string) string {
	if last := &d.last; last.event != event || last.symbol != symbol {
		d.name = append(append(append(d.name[:0], event...), '/'), symbol...)
		last.event, last.symbol, last.channel = event, symbol, d.channels.Get(d.name)
	}
	return d.last.channel
}

// payload reads an event's data, and returns its symbol.
func (d *decoder) payload(event string, f *stream.Frame) string {
	switch event {
	case topicTrade:
		t := venuekit.Add(&f.Trades)
		d.trade(t)
		return t.Symbol
	case topicTicker:
		t := d.ticker()
		f.Tickers = append(f.Tickers, t)
		venuekit.DropUntraded(&f.Tickers)
		return t.Symbol
	case topicBook:
		f.Updates = append(f.Updates, d.book(true))
		return f.Updates[0].Symbol
	case topicOrder:
		f.Orders = append(f.Orders, d.order())
		return f.Orders[0].Symbol
	case topicKline:
		f.Candles = append(f.Candles, d.candle())
	case topicAccount:
		for more := d.Array(); more; more = d.Item() {
			f.Balances = append(f.Balances, d.balance())
		}
	default:
		defer d.Skip()
		return d.symbols.Get(d.Find("symbol"))
	}
	return ""
}

func (d *decoder) side() feeds.Side {
	switch string(d.Bytes()) {
	case "bid":
		return feeds.Buy
	case "ask":
		return feeds.Sell
	}
	return ""
}

// trade reads {"id":9001,"side":"ask","symbol":"BTCUSDT","price":"3725.00","quantity":"0.02","timestamp":1546300801000789}.
// REST adds a fee.
func (d *decoder) trade(t *feeds.Trade) (fee optional) {
	var price, size optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "id":
			t.ID = d.ID()
		case "side":
			t.Side = d.side()
		case "symbol":
			t.Symbol = d.symbols.Get(d.Bytes())
		case "price":
			price = d.Optional()
		case "quantity":
			size = d.Optional()
		case "timestamp", "timestamps":
			t.Time = d.Time()
		case "fee":
			fee = d.Optional()
		default:
			d.Skip()
		}
	}
	t.Price = venuekit.Positive(&d.Scanner, price, "price")
	t.Size = venuekit.Positive(&d.Scanner, size, "quantity")
	return fee
}

// ticker reads {"symbol":"BTCUSDT","open":"3700.10","close":"3725.50","high":"3760","low":"3688.20",
// "base_volume":"12.5","quote_volume":"46500.75","timestamp":1546300800000}.
func (d *decoder) ticker() (t feeds.Ticker) {
	var last optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "symbol":
			t.Symbol = d.symbols.Get(d.Bytes())
		case "close":
			last = d.Optional()
		case "open":
			t.Open = d.Optional()
		case "high":
			t.High = d.Optional()
		case "low":
			t.Low = d.Optional()
		case "base_volume":
			t.Volume = d.Optional()
		case "quote_volume":
			t.QuoteVolume = d.Optional()
		case "timestamp", "timestamps":
			t.Time = d.Time()
		default:
			d.Skip()
		}
	}
	t.Price = d.Need(last, "close")
	venuekit.CheckTicker(&d.Scanner, &t)
	return t
}

// book reads {"symbol":"BTCUSDT","last_update_id":501,"timestamp":1546300800100456,"type":1,"data":[["3726.00","0","ask"]]}.
// Only a REST snapshot has no type.
func (d *decoder) book(streamed bool) (u feeds.BookUpdate) {
	var kind uint64
	var hasID, hasRows bool
	d.bids, d.asks = d.bids[:0], d.asks[:0]
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "symbol":
			u.Symbol = d.symbols.Get(d.Bytes())
		case "last_update_id":
			u.Seq, hasID = d.Uint()
		case "timestamp", "timestamps":
			u.Time = d.Time()
		case "type":
			kind, _ = d.Uint()
		case "data":
			hasRows = true
			d.rows()
		default:
			d.Skip()
		}
	}
	if !hasID || !hasRows || streamed && (kind < 1 || kind > 4) {
		d.Reject("last_update_id or data is missing, or type is unknown")
	} else if streamed {
		u.Snapshot, u.Limit = kind != 1, [...]int{3: 50, 4: 100}[kind]
	}
	u.From, u.Bids, u.Asks = max(u.Seq, 1)-1, d.bids, d.asks
	u.To = u.From
	venuekit.CheckLevels(&d.Scanner, &u)
	return u
}

func (d *decoder) rows() {
	for more := d.Array(); more; more = d.Item() {
		switch level, side := d.Row(); string(side) {
		case "bid":
			d.bids = append(d.bids, level)
		case "ask":
			d.asks = append(d.asks, level)
		default:
			d.Reject("a level is neither bid nor ask")
		}
	}
}

func decodeSnapshot(body []byte) (feeds.BookUpdate, error) {
	var d decoder
	d.Reset(body)
	u := d.book(false)
	return u, d.End()
}

// candle reads [1546300800000,"3725","3727.5","3724","3726","0.84",1546300859000,"0",7].
func (d *decoder) candle() feeds.Candle {
	c := feeds.Candle{Header: feeds.Header{Symbol: d.kline.symbol}, Interval: time.Duration(d.kline.minutes) * time.Minute}
	prices := [...]*feeds.Decimal{1: &c.Open, 2: &c.High, 3: &c.Low, 4: &c.Close}
	n := 0
	for more := d.Array(); more; more, n = d.Item(), n+1 {
		switch n {
		case 0:
			c.Start = d.Time()
		case 1, 2, 3, 4:
			*prices[n] = d.Decimal()
		case 5:
			c.Volume = d.Optional()
		case 8:
			c.Trades = d.Count()
		default:
			d.Skip()
		}
	}
	if n < 5 || c.Start.IsZero() {
		d.Reject("a kline lacks its time or prices")
	}
	venuekit.CheckCandle(&d.Scanner, &c)
	return c
}

// order reads {"id":42,"clt_ord_id":"demo-1","symbol":"BTCUSDT","side":"bid","price":"3700.00","filled_price":"3700.00",
// "filled_quantity":"0.01","quantity":"0.05","type":"limit","status":"partial_filled","update_time":1546300802000002}.
func (d *decoder) order() (o feeds.Order) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "id":
			o.ID = d.ID()
		case "clt_ord_id":
			o.ClientID = d.ID()
		case "symbol":
			o.Symbol = d.symbols.Get(d.Bytes())
		case "side":
			o.Side = d.side()
		case "type":
			o.Type = strings.ToLower(string(d.Bytes()))
		case "status":
			o.Status = strings.ToLower(string(d.Bytes()))
		case "price":
			o.Price = d.Optional()
		case "quantity":
			o.Size = d.Optional()
		case "filled_price":
			o.AveragePrice = d.Optional()
		case "filled_quantity":
			o.Filled = d.Optional()
		case "update_time":
			o.Time = d.Time()
		default:
			d.Skip()
		}
	}
	if o.ID == "" {
		d.Reject("an order has no id")
	}
	return o
}

// balance reads {"currency":"BTC","available":"1.25","locked":"0.05","timestamp":1546300802000}.
func (d *decoder) balance() (b feeds.Balance) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "currency":
			b.Symbol = d.symbols.Get(d.Bytes())
		case "available":
			b.Available = d.Optional()
		case "locked":
			b.Locked = d.Optional()
		case "timestamp", "timestamps":
			b.Time = d.Time()
		default:
			d.Skip()
		}
	}
	if b.Symbol == "" {
		d.Reject("a balance has no currency")
	}
	return b
}
