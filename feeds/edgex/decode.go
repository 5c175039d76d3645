package edgex

import (
	"bytes"
	"slices"
	"strings"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/stream"
)

type optional = feeds.Optional[feeds.Decimal]

type decoder struct {
	scan.Scanner
	venue    *Venue
	channels scan.Names
	symbols  map[string]string // by contract id
	id, name []byte            // of the record being read
	latest   string            // of symbols, which is often the next one too
	levels   []feeds.Level
	typed    bool                   // the last depth record said whether it is a snapshot
	orders   map[string]feeds.Order // for the fills, which may name nothing else
}

func (v *Venue) newDecoder() *decoder {
	return &decoder{venue: v, symbols: map[string]string{}}
}

func (d *decoder) decode(data []byte, f *stream.Frame) error {
	d.Reset(data)
	switch kind, more := d.Tagged("type"); string(kind) {
	case "quote-event", "payload":
		d.market(data, more, f)
	case "trade-event":
		d.Reset(data)
		d.account(f)
	default:
		answer(string(kind), data, f)
		return scan.Check(data)
	}
	return d.End()
}

// market reads {"type":"quote-event","channel":"trades.1","content":{"channel":"trades.1","dataType":"changed","data":[...]}}.
func (d *decoder) market(data []byte, more bool, f *stream.Frame) {
	d.levels = d.levels[:0]
	found, snapshot := false, false
	for ; more; more = d.Member() {
		if string(d.Key) == "channel" && f.Channel == "" {
			f.Channel = d.channels.Get(d.Bytes())
			continue
		} else if string(d.Key) != "content" {
			d.Skip()
			continue
		}
		if f.Channel == "" {
			f.Channel = d.channels.Get(d.Find("channel"))
			if f.Channel == "" {
				f.Channel = venuekit.Fields(data)["channel"]
			}
		}
		for more := d.Object(); more; more = d.Member() {
			switch string(d.Key) {
			case "dataType":
				snapshot = isSnapshot(d.Bytes())
			case "data":
				found = true
				d.records(f)
			default:
				d.Skip()
			}
		}
	}
	if !found || f.Channel == "" {
		d.Reject("the channel or its data is missing")
	}
	if len(f.Updates) == 1 && !d.typed {
		f.Updates[0].Snapshot = snapshot
	}
	// A snapshot is newest first, and the order within an update is unknown.
	f.Replayed = snapshot
	if snapshot {
		slices.Reverse(f.Trades)
	}
	if len(f.Trades)+len(f.Candles) > 1 {
		slices.SortStableFunc(f.Trades, func(a, b feeds.Trade) int { return a.Time.Compare(b.Time) })
		slices.SortStableFunc(f.Candles, func(a, b feeds.Candle) int { return a.Start.Compare(b.Start) })
	}
}

func isSnapshot(word []byte) bool { return len(word) == 8 && bytes.EqualFold(word, []byte("snapshot")) }

func (d *decoder) records(f *stream.Frame) {
	kind, _, _ := strings.Cut(f.Channel, ".")
	var tally venuekit.Tally
	for more := d.Array(); more; more = d.Item() {
		switch kind {
		case "depth":
			d.depth(venuekit.Add(&f.Updates))
		case "trades":
			f.Trades = append(f.Trades, d.trade())
		case "ticker":
			tally.Add(d.ticker(venuekit.Add(&f.Tickers)))
			venuekit.DropUntraded(&f.Tickers)
		case "bookTicker":
			q, priced := d.quote()
			tally.Add(priced)
			if priced {
				f.Quotes = append(f.Quotes, q)
			}
		case "kline":
			f.Candles = append(f.Candles, d.candle(f.Channel[strings.LastIndexByte(f.Channel, '.')+1:]))
		case "fundingRate":
			f.FundingRates = append(f.FundingRates, d.funding())
		default:
			d.Skip()
		}
	}
	tally.Check(&d.Scanner)
}

// contract reads a member that names the record's contract, or skips an unknown one.
func (d *decoder) contract() {
	switch string(d.Key) {
	case "contractId":
		d.id = d.Scalar()
	case "contractName":
		d.name = d.Bytes()
	default:
		d.Skip()
	}
}

// symbol ends a record, and returns its contract's name, or else its id.
func (d *decoder) symbol() string {
	id, name := d.id, d.name
	d.id, d.name = nil, nil
	if len(name) > 0 && string(name) == d.latest {
		return d.latest
	}
	symbol, known := d.symbols[string(id)]
	switch {
	case known && (len(name) == 0 || symbol == string(name)):
		d.latest = symbol
		return symbol
	case len(name) == 0:
		return d.venue.catalog.name(string(id))
	}
	symbol = string(name)
	if len(id) > 0 && len(d.symbols) < maxContracts && len(id)+len(name) < 256 {
		d.symbols[string(id)] = symbol
		d.venue.catalog.learn(string(id), symbol)
	}
	return symbol
}

// namedSymbol is symbol for a record that is useless without one.
func (d *decoder) namedSymbol() string {
	symbol := d.symbol()
	if symbol == "" {
		d.Reject("a record names no contract")
	}
	return symbol
}
