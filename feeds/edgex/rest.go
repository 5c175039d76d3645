package edgex

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/web"
)

const (
	pathTime     = "/public/meta/getServerTime"
	pathMetadata = "/public/meta/getMetaData"
)

// Do calls a path, which may have a query, and returns the body. A private path
// needs credentials, and a public one is signed if there are any.
func (v *Venue) Do(ctx context.Context, method, path string, body []byte) (json.RawMessage, error) {
	signing := web.IfPossible
	if strings.Contains(path, "/private/") {
		signing = web.Signed
	}
	reply, err := v.base.REST.Do(ctx, method, path, body, signing)
	return reply.Body, err
}

// Time returns the venue's time.
func (v *Venue) Time(ctx context.Context) (time.Time, error) {
	return v.readTime(v.base.REST.Get(ctx, v.api+pathTime, nil, web.Unsigned))
}

func (v *Venue) readTime(body []byte, err error) (time.Time, error) {
	var s scan.Scanner
	return venuekit.Member(v.base, &s, body, err, "data", func() (t time.Time) {
		venuekit.Within(&s, "timeMillis", func() { t = s.Time() })
		return t
	})
}

// Instruments lists the contracts.
func (v *Venue) Instruments(ctx context.Context) ([]feeds.Instrument, error) {
	body, err := v.base.REST.Get(ctx, v.api+pathMetadata, nil, web.Unsigned)
	if err == nil {
		err = v.base.REST.Unreadable(v.catalog.load(body))
	}
	if err != nil {
		return nil, err
	}
	return v.catalog.instruments(), nil
}

// contractID fetches the contracts when it first meets a name.
func (v *Venue) contractID(ctx context.Context, symbol string) (string, error) {
	id, err := v.catalog.find(v.base.Spec.Name, symbol)
	if err == nil {
		return id, nil
	}
	if _, err := v.Instruments(ctx); err != nil {
		return "", err
	}
	return v.catalog.find(v.base.Spec.Name, symbol)
}

// get calls a public path about one contract.
func (v *Venue) get(ctx context.Context, path, symbol string, query url.Values) ([]byte, error) {
	id, err := v.contractID(ctx, symbol)
	if err != nil {
		return nil, err
	}
	query.Set("contractId", id)
	return v.base.REST.Get(ctx, v.api+"/public"+path, query, web.Unsigned)
}

// only returns a reply's one record. The venue answers an unknown id with none.
func only[T any](v *Venue, symbol string, records []T, err error) (T, error) {
	if err == nil && len(records) == 0 {
		err = fmt.Errorf("%s: %w %q, or the venue has no record for it", v.base.Spec.Name, feeds.ErrUnknownSymbol, symbol)
	}
	if err != nil {
		return *new(T), err
	}
	return records[0], nil
}

// Book returns the best depth levels a side, 10 if depth is zero and 200 at most.
func (v *Venue) Book(ctx context.Context, symbol string, depth int) (feeds.Book, error) {
	level, err := v.level(feeds.Selector{Kind: feeds.KindBook, Symbol: symbol, Depth: cmp.Or(depth, feeds.DefaultDepth)})
	if err != nil {
		return feeds.Book{}, err
	}
	body, err := v.get(ctx, "/quote/getDepth", symbol, url.Values{"level": {strconv.Itoa(level)}})
	d := v.newDecoder()
	records, err := venuekit.List(v.base, &d.Scanner, body, err, "data", func() (u feeds.BookUpdate) { d.depth(&u); return u })
	u, err := only(v, symbol, records, err)
	if err != nil {
		return feeds.Book{}, err
	}
	return v.base.Book(u.Symbol, u, depth)
}

// Ticker returns a contract's statistics, without its best prices. Before the
// contract's first trade, the error wraps feeds.ErrUnavailable.
func (v *Venue) Ticker(ctx context.Context, symbol string) (feeds.Ticker, error) {
	body, err := v.get(ctx, "/quote/getTicker", symbol, url.Values{})
	d := v.newDecoder()
	records, err := venuekit.List(v.base, &d.Scanner, body, err, "data", func() (t feeds.Ticker) {
		priced := d.ticker(&t)
		if !priced {
			d.Reject("lastPrice is missing")
		}
		return t
	})
	t, err := only(v, symbol, records, err)
	t.Header = v.base.Header(t.Symbol, t.Time)
	return v.base.Traded(t, err)
}

// Funding returns a contract's latest funding rate.
func (v *Venue) Funding(ctx context.Context, symbol string) (feeds.Funding, error) {
	body, err := v.get(ctx, "/funding/getLatestFundingRate", symbol, url.Values{})
	d := v.newDecoder()
	records, err := venuekit.List(v.base, &d.Scanner, body, err, "data", d.restFunding)
	return only(v, symbol, records, err)
}

// FundingHistory yields a contract's funding rates, page after page, until the
// end or an error. It assumes that they are paged as candles are.
func (v *Venue) FundingHistory(ctx context.Context, symbol string) iter.Seq2[feeds.Funding, error] {
	return pages(ctx, v, "/funding/getFundingRatePage", symbol, url.Values{"size": {"100"}}, (*decoder).restFunding)
}

func (d *decoder) restFunding() feeds.Funding {
	f := d.funding()
	f.Header = d.venue.base.Header(f.Symbol, f.Time)
	return f
}

// Query narrows a history of candles.
type Query struct {
	Symbol   string
	Interval time.Duration // a minute if zero
	From, To time.Time     // of the candles' starts; To is exclusive
	PageSize int           // 1,000 if zero, which is also the most
}

// CandleHistory yields candles of the last price, newest first, page after page,
// until the end or an error.
func (v *Venue) CandleHistory(ctx context.Context, q Query) iter.Seq2[feeds.Candle, error] {
	query, read, err := v.klines(q.Interval, min(cmp.Or(q.PageSize, 1000), 1000))
	if err != nil {
		return func(yield func(feeds.Candle, error) bool) { yield(feeds.Candle{}, err) }
	}
	query.Set("filterBeginKlineTimeInclusive", web.Positive(q.From.UnixMilli()))
	query.Set("filterEndKlineTimeExclusive", web.Positive(q.To.UnixMilli()))
	return pages(ctx, v, "/quote/getKline", q.Symbol, query, read)
}

// Candles returns up to limit of the latest candles, at most 200, for each symbol.
func (v *Venue) Candles(ctx context.Context, interval time.Duration, limit int, symbols ...string) ([]feeds.Candle, error) {
	query, read, err := v.klines(interval, cmp.Or(limit, 200))
	ids := make([]string, len(symbols))
	for i := 0; i < len(symbols) && err == nil; i++ {
		ids[i], err = v.contractID(ctx, symbols[i])
	}
	if err != nil {
		return nil, err
	}
	query.Set("contractIdList", strings.Join(ids, ","))
	body, err := v.base.REST.Get(ctx, v.api+"/public/quote/getMultiContractKline", query, web.Unsigned)
	d := v.newDecoder()
	lists, err := venuekit.List(v.base, &d.Scanner, body, err, "data", func() (list []feeds.Candle) {
		venuekit.Within(&d.Scanner, "klineList", func() { list = venuekit.Items(&d.Scanner, func() feeds.Candle { return read(d) }) })
		return list
	})
	return slices.Concat(lists...), err
}

func (v *Venue) klines(interval time.Duration, size int) (url.Values, func(*decoder) feeds.Candle, error) {
	name := intervals[cmp.Or(interval, time.Minute)]
	if name == "" {
		return nil, nil, v.base.Unsupported(feeds.Selector{Kind: feeds.KindCandle}, intervalHelp)
	}
	return url.Values{"klineType": {name}, "priceType": {"LAST_PRICE"}, "size": {strconv.Itoa(size)}}, func(d *decoder) feeds.Candle {
		c := d.candle(name)
		c.Header = v.base.Header(c.Symbol, c.Time)
		return c
	}, nil
}

// MarketStatus returns a contract's status, on V2 only. Its fields are undocumented.
func (v *Venue) MarketStatus(ctx context.Context, symbol string) (json.RawMessage, error) {
	body, err := v.get(ctx, "/quote/getMarketStatus", symbol, url.Values{})
	return web.Data[json.RawMessage](v.base.REST, body, err)
}

// pages reads replies of the form {"data":{"dataList":[...],"nextPageOffsetData":"..."}}.
func pages[T any](ctx context.Context, v *Venue, path, symbol string, query url.Values, read func(*decoder) T) iter.Seq2[T, error] {
	return venuekit.Pages(v.base, func(cursor string) (page []T, next string, err error) {
		query.Set("offsetData", cursor)
		body, err := v.get(ctx, path, symbol, query)
		d := v.newDecoder()
		page, err = venuekit.Member(v.base, &d.Scanner, body, err, "data", func() (page []T) {
			next = string(d.Find("nextPageOffsetData"))
			venuekit.Within(&d.Scanner, "dataList", func() { page = venuekit.Items(&d.Scanner, func() T { return read(d) }) })
			return page
		})
		return page, next, err
	})
}
