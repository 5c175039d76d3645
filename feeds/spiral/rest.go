package spiral

import (
	"cmp"
	"context"
	"encoding/json"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/web"
)

const maxPage = 1000

// Do calls a path, which may have a query, and returns the body. It signs the
// call if there are credentials.
func (v *Venue) Do(ctx context.Context, method, path string, body []byte) (json.RawMessage, error) {
	reply, err := v.base.REST.Do(ctx, method, path, body, web.IfPossible)
	return reply.Body, err
}

// Currency is an asset that the exchange holds.
type Currency struct {
	ID                int64                         `json:"id"`
	Code              string                        `json:"code"`
	Name              string                        `json:"name"`
	Precision         int                           `json:"precision"`
	MinConfirms       int                           `json:"min_confirms"`
	WithdrawalFee     feeds.Optional[feeds.Decimal] `json:"withdrawal_fee"`
	WithdrawMinAmount feeds.Optional[feeds.Decimal] `json:"withdraw_min_amount"`
	CanDeposit        bool                          `json:"can_deposit"`
	CanWithdraw       bool                          `json:"can_withdrawal"`
}

// Currencies lists the assets.
func (v *Venue) Currencies(ctx context.Context) ([]Currency, error) {
	body, err := v.base.REST.Get(ctx, "/api/v1/currencies", nil, web.Unsigned)
	return web.Data[[]Currency](v.base.REST, body, err)
}

// Instruments lists the products.
func (v *Venue) Instruments(ctx context.Context) ([]feeds.Instrument, error) {
	return list(ctx, v, "/products", nil, web.Unsigned, "data", func(d *decoder) (i feeds.Instrument) {
		for more := d.Object(); more; more = d.Member() {
			// The docs have camelCase keys, and one client expects snake_case.
			switch string(d.Key) {
			case "symbol":
				i.Symbol = string(d.Bytes())
			case "baseAsset", "base_asset":
				i.Base = string(d.Bytes())
			case "quoteAsset", "quote_asset":
				i.Quote = string(d.Bytes())
			case "tickSize", "tick_size":
				i.TickSize = d.Optional()
			case "minTrade", "min_trade":
				i.MinSize = d.Optional()
			case "active":
				i.Active = d.Bool().Value
			default:
				d.Skip()
			}
		}
		return i
	})
}

// Book returns the best depth levels a side, 10 if depth is zero.
func (v *Venue) Book(ctx context.Context, symbol string, depth int) (feeds.Book, error) {
	symbol, limits := strings.ToUpper(symbol), []int{5, 10, 20, 50, 100, 1000}
	i, _ := slices.BinarySearch(limits, cmp.Or(depth, feeds.DefaultDepth))
	body, err := v.base.REST.Get(ctx, "/api/v1/orderbook", url.Values{"symbol": {symbol}, "limit": {strconv.Itoa(append(limits, 0)[i])}}, web.Unsigned)
	if err != nil {
		return feeds.Book{}, err
	}
	u, err := decodeSnapshot(body)
	if err != nil {
		return feeds.Book{}, v.base.REST.Unreadable(err)
	}
	return v.base.Book(symbol, u, depth)
}

// Candles returns up to limit of the latest candles, at most 500, for each
// symbol. The interval is whole minutes, one if zero.
func (v *Venue) Candles(ctx context.Context, interval time.Duration, limit int, symbols ...string) (all []feeds.Candle, _ error) {
	for _, symbol := range symbols {
		route, err := v.route(feeds.Selector{Kind: feeds.KindCandle, Symbol: symbol, Interval: cmp.Or(interval, time.Minute)})
		if err != nil {
			return nil, err
		}
		kline := parseChannel(route.Channel)
		query := url.Values{"symbol": {kline.symbol}, "period": {strconv.Itoa(kline.minutes)}, "limit": {web.Positive(limit)}}
		candles, err := list(ctx, v, "/klines", query, web.Unsigned, "data", func(d *decoder) feeds.Candle {
			d.kline = kline
			c := d.candle()
			c.Header = v.base.Header(c.Symbol, c.Time)
			return c
		})
		if err != nil {
			return nil, err
		}
		all = append(all, candles...)
	}
	return all, nil
}

// Query narrows a history. Its zero value is everything, oldest first.
type Query struct {
	Symbol      string
	From, To    time.Time
	NewestFirst bool
	PageSize    int // 1,000 if zero, which is also the most
}

func (q Query) values(unit func(time.Time) int64) url.Values {
	values := url.Values{"symbol": {strings.ToUpper(q.Symbol)}, "count": {strconv.Itoa(q.pageSize())}}
	if q.NewestFirst {
		values.Set("reverse", "true")
	}
	values.Set("start_time", web.Positive(unit(q.From)))
	values.Set("end_time", web.Positive(unit(q.To)))
	return values
}

func (q Query) pageSize() int { return min(cmp.Or(max(q.PageSize, 0), maxPage), maxPage) }

// TradeHistory yields public trades, page after page, until the end or an error.
func (v *Venue) TradeHistory(ctx context.Context, q Query) iter.Seq2[feeds.Trade, error] {
	return pages(ctx, v, "/trades", q, web.Unsigned, func(t feeds.Trade, _ optional) feeds.Trade { return t })
}

// FillHistory yields the account's own trades, page after page, until the end or an error.
func (v *Venue) FillHistory(ctx context.Context, q Query) iter.Seq2[feeds.Fill, error] {
	return pages(ctx, v, "/myTrades", q, web.Signed, func(t feeds.Trade, fee optional) feeds.Fill {
		return feeds.Fill{Header: t.Header, ID: t.ID, Price: t.Price, Size: t.Size, Side: t.Side, Fee: fee}
	})
}

// Orders returns one page of the account's orders, as the venue offers no offset.
func (v *Venue) Orders(ctx context.Context, q Query, openOnly bool) ([]feeds.Order, error) {
	query := q.values(time.Time.UnixMicro)
	if openOnly {
		query.Set("filter", `{"open":true}`)
	}
	return list(ctx, v, "/order", query, web.Signed, "orders", func(d *decoder) feeds.Order {
		o := d.order()
		o.Header = v.base.Header(o.Symbol, o.Time)
		return o
	})
}

// Balances returns the account's balances.
func (v *Venue) Balances(ctx context.Context) ([]feeds.Balance, error) {
	return list(ctx, v, "/wallet/balances", nil, web.Signed, "data", func(d *decoder) feeds.Balance {
		b := d.balance()
		b.Header = v.base.Header(b.Symbol, b.Time)
		return b
	})
}

// list fetches a path and reads each item of one member of the reply.
func list[T any](ctx context.Context, v *Venue, path string, query url.Values, signing web.Signing, member string, read func(*decoder) T) ([]T, error) {
	body, err := v.base.REST.Get(ctx, "/api/v1"+path, query, signing)
	var d decoder
	return venuekit.List(v.base, &d.Scanner, body, err, member, func() T { return read(&d) })
}

func pages[T any](ctx context.Context, v *Venue, path string, q Query, signing web.Signing, convert func(feeds.Trade, optional) T) iter.Seq2[T, error] {
	return venuekit.Pages(v.base, func(offset string) ([]T, string, error) {
		query := q.values(time.Time.Unix)
		query.Set("start", offset)
		page, err := list(ctx, v, path, query, signing, "trades", func(d *decoder) T {
			var t feeds.Trade
			fee := d.trade(&t)
			t.Header = v.base.Header(t.Symbol, t.Time)
			return convert(t, fee)
		})
		if len(page) < q.pageSize() {
			return page, "", err
		}
		start, _ := strconv.Atoi(offset)
		return page, strconv.Itoa(start + len(page)), err
	})
}
