package fuze

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/stream"
)

type optional = feeds.Optional[feeds.Decimal]

type decoder struct {
	scan.Scanner
	names   scan.Names
	channel string // the socket's only one
	flowing bool
}

// decode reads {"method":"quote_request","response":{"code":200,"error":null,"data":{...}}}.
func (d *decoder) decode(data []byte, f *stream.Frame) error {
	d.Reset(data)
	method := string(d.Find("method"))
	if method == "" {
		f.Ack = answer(data)
	}
	if !strings.HasPrefix(d.channel, method) || method != methodQuote && method != methodStats {
		return scan.Check(data)
	}
	var response []byte
	venuekit.Within(&d.Scanner, "response", func() { response = d.Value() })
	if d.End() != nil {
		return d.End()
	}
	if failure := explain(http.StatusOK, response); failure != nil {
		if d.flowing && !errors.Is(failure, auth.ErrRefused) {
			failure.Err = feeds.ErrUnavailable // the request was good, so this will pass
		}
		f.Ack = &stream.Ack{Err: failure}
		return nil
	}
	d.flowing, f.Channel = true, d.channel
	d.Reset(response)
	venuekit.Within(&d.Scanner, "data", func() {
		if method == methodStats {
			d.statistics(f)
			return
		}
		q := d.quote()
		f.Quotes = append(f.Quotes, q)
		if q.Symbol != "" && !strings.EqualFold(methodQuote+"/"+q.Symbol, d.channel) {
			f.Channel = methodQuote + "/" + q.Symbol
		}
	})
	return d.End()
}

// quote reads {"symbol":"ETH_AED","buyPrice":9100.1234567891,"sellPrice":9101.98765432101}.
// Whose side "buy" means is unknown, so the lower price is the bid.
func (d *decoder) quote() (q feeds.Quote) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "symbol":
			q.Symbol = d.names.Get(d.Bytes())
		case "buyPrice":
			q.Bid = d.Optional()
		case "sellPrice":
			q.Ask = d.Optional()
		default:
			d.Skip()
		}
	}
	if q.Symbol == "" {
		d.Reject("symbol is missing")
	}
	// A zero cannot pass as an empty side, since the other price could then be either.
	buy := venuekit.Positive(&d.Scanner, q.Bid, "buyPrice")
	sell := venuekit.Positive(&d.Scanner, q.Ask, "sellPrice")
	if buy.Cmp(sell) > 0 {
		q.Bid, q.Ask = q.Ask, q.Bid
	}
	return q
}

// statistics reads {"timestamp":1760000000123,"data":[{"asset":"SOL","policies":{...}}]}.
func (d *decoder) statistics(f *stream.Frame) {
	var at time.Time
	var tally venuekit.Tally
	found := false
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "timestamp":
			at = d.Time()
		case "data":
			found = true
			for more := d.Array(); more; more = d.Item() {
				tally.Add(d.asset(venuekit.Add(&f.Tickers)))
				venuekit.DropUntraded(&f.Tickers)
			}
		default:
			d.Skip()
		}
	}
	if !found {
		d.Reject("the list of assets is missing")
	}
	tally.Check(&d.Scanner)
	for i := range f.Tickers {
		f.Tickers[i].Time = at
	}
}

func (d *decoder) asset(t *feeds.Ticker) (priced bool) {
	var price optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "asset":
			t.Symbol = d.names.Get(d.Bytes())
		case "policies":
			price = d.policies(t)
		default:
			d.Skip()
		}
	}
	if t.Symbol == "" {
		d.Reject("an asset has no name")
	}
	t.Price = price.Value
	venuekit.CheckTicker(&d.Scanner, t)
	return price.Valid
}

func (d *decoder) policies(t *feeds.Ticker) (price optional) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "CURRENT_PRICE":
			price = d.Optional()
		case "LOCAL_CURRENCY":
			t.Currency = d.names.Get(d.Bytes())
		case "HIGH_24HR":
			t.High = d.Optional()
		case "LOW_24HR":
			t.Low = d.Optional()
		case "PRICE_CHANGE_PERCENT_24H":
			t.ChangePercent = d.Optional()
		default:
			d.Skip()
		}
	}
	return price
}
