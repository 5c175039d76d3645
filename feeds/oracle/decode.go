package oracle

import (
	"cmp"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/stream"
)

type decoder struct {
	scan.Scanner
	names   scan.Names
	channel string
	asset   string // empty on the broadcast
}

// decode reads
//
//	{"type":"price_update","data":{"symbol":"BTC","price":64250.5,"priceChange24h":-1.25}}
//
// An asset's own stream is undocumented, so there a record may also come with
// no type or no envelope.
func (d *decoder) decode(data []byte, f *stream.Frame) error {
	d.Reset(data)
	f.Channel = d.channel
	kind, more := d.Tagged("type")
	untyped := kind == nil && d.asset != ""
	if string(kind) != "price_update" && !untyped {
		return scan.Check(data)
	}
	priced := d.record(f, more, true)
	if !priced {
		d.Reject("price is missing")
	}
	return d.End()
}

// record reads the rest of an object, and reports whether it holds a price. An
// envelope may hold it in data.
func (d *decoder) record(f *stream.Frame, more, envelope bool) (priced bool) {
	var (
		price, change   feeds.Optional[feeds.Decimal]
		symbol, assetID string
	)
	for ; more; more = d.Member() {
		switch key := d.Key; {
		case string(key) == "data" && envelope && d.Peek() == '[':
			for more := d.Array(); more; more = d.Item() {
				priced = d.record(f, d.Object(), false) || priced
			}
		case string(key) == "data" && envelope:
			priced = d.record(f, d.Object(), false) || priced
		case string(key) == "price":
			price = d.Optional()
		case string(key) == "priceChange24h":
			change = d.Optional()
		case string(key) == "symbol":
			symbol = d.names.Get(d.Bytes())
		case (string(key) == "id" || string(key) == "ticker" || string(key) == "assetId") && d.Peek() == '"':
			assetID = d.names.Get(d.Bytes())
		default:
			d.Skip()
		}
	}
	if priced || !price.Valid {
		return priced
	}
	symbol = cmp.Or(symbol, d.asset, assetID)
	if symbol == "" {
		d.Reject("a price has no symbol")
	}
	t := venuekit.Add(&f.Tickers)
	t.Symbol, t.Price, t.ChangePercent = symbol, price.Value, change
	venuekit.CheckTicker(&d.Scanner, t)
	venuekit.DropUntraded(&f.Tickers)
	return true
}
