package oracle

import (
	"cmp"

	"github.com/pricewatch/pricewatch/feeds"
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
	switch kind := d.Find("type"); {
	case string(kind) == "price_update":
		if d.record(f, 1); len(f.Tickers) == 0 {
			d.Reject("a price_update has no price")
		}
	case kind == nil && d.asset != "" && d.Peek() == '{':
		d.record(f, 1)
	default:
		d.Skip()
	}
	return d.End()
}

// record reads an object that holds a price, or holds it in data.
func (d *decoder) record(f *stream.Frame, envelopes int) {
	var (
		price, change   feeds.Optional[feeds.Decimal]
		symbol, assetID string
	)
	before := len(f.Tickers)
	for more := d.Object(); more; more = d.Member() {
		switch key := string(d.Key); {
		case key == "data" && envelopes > 0 && d.Peek() == '[':
			for more := d.Array(); more; more = d.Item() {
				d.record(f, 0)
			}
		case key == "data" && envelopes > 0:
			d.record(f, 0)
		case key == "price":
			price = d.Optional()
		case key == "priceChange24h":
			change = d.Optional()
		case key == "symbol":
			symbol = d.names.Get(d.Bytes())
		case (key == "id" || key == "ticker" || key == "assetId") && d.Peek() == '"':
			assetID = d.names.Get(d.Bytes())
		default:
			d.Skip()
		}
	}
	if !price.Valid || len(f.Tickers) > before {
		return
	}
	if symbol = cmp.Or(symbol, d.asset, assetID); symbol == "" {
		d.Reject("a price has no symbol")
	}
	f.Tickers = append(f.Tickers, feeds.Ticker{Header: feeds.Header{Symbol: symbol}, Price: price.Value, ChangePercent: change})
}
