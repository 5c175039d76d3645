// Package spiral describes the Spiral exchange, which logs in with a frame.
//
// The exchange appears to be dead, and its frames are known from its docs alone.
// Its books assume that update ids rise by one for each symbol and are shared
// with REST; if they do not, books stay stale and are never wrong.
package spiral

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/stream"
)

// Config says how to reach Spiral. Its zero value gives public data.
type Config struct {
	// URL and RESTURL replace the venue's hosts. With only one set, both use its host.
	URL, RESTURL string
	// Credentials has Key and Secret. Orders and balances need them.
	Credentials auth.Source
	Network     stream.Network
}

// Venue is Spiral. It is safe for concurrent use.
//
// A raw channel is a topic and its symbol, such as "trade/BTCUSDT",
// "kline/BTCUSDT/5", "order" or "account".
type Venue struct{ base venuekit.Base }

// New returns the venue. A mistake in cfg is reported when it is used.
func New(cfg Config) *Venue {
	return &Venue{venuekit.New(venuekit.Settings{
		Name: "spiral", URL: cfg.URL, RESTURL: cfg.RESTURL, Credentials: cfg.Credentials, Network: cfg.Network,
		DefaultURL: "wss://ws.spiral.exchange", DefaultRESTURL: "https://api.spiral.exchange",
		Signer: auth.Spiral{}, Explain: explain,
	})}
}

// Spec implements stream.Venue.
func (v *Venue) Spec() stream.Spec {
	spec := v.base.Spec
	spec.Route, spec.RESTBudget = v.route, 60 // 300 requests in 5 minutes
	spec.TimePath = "/api/v1/currencies"      // for its Date, as there is no time endpoint
	return spec
}

const (
	topicTicker  = "ticker"
	topicBook    = "orderbook"
	topicTrade   = "trade"
	topicKline   = "kline"
	topicOrder   = "order"
	topicAccount = "account"

	reorderWindow = 250 * time.Millisecond
)

var topics = map[feeds.Kind]string{
	feeds.KindTicker: topicTicker, feeds.KindBook: topicBook, feeds.KindDelta: topicBook, feeds.KindTrade: topicTrade,
	feeds.KindCandle: topicKline, feeds.KindOrder: topicOrder, feeds.KindBalance: topicAccount,
}

// channel is "topic", "topic/SYMBOL" or "kline/SYMBOL/minutes".
type channel struct {
	topic, symbol string
	minutes       int
}

func parseChannel(name string) (c channel) {
	var period string
	c.topic, c.symbol, _ = strings.Cut(name, "/")
	if c.topic == topicKline {
		c.symbol, period, _ = strings.Cut(c.symbol, "/")
		c.minutes, _ = strconv.Atoi(period)
		if period == "" {
			c.minutes = 1
		}
	}
	return c
}

func (c channel) String() string {
	if c.topic == topicKline {
		return fmt.Sprintf("%s/%s/%d", c.topic, c.symbol, c.minutes)
	}
	return strings.TrimSuffix(c.topic+"/"+c.symbol, "/")
}

func (v *Venue) route(s feeds.Selector) (stream.Route, error) {
	c := channel{topic: topics[s.Kind], symbol: strings.ToUpper(s.Symbol), minutes: int(s.Interval / time.Minute)}
	r := stream.Route{Symbol: c.symbol}
	switch {
	case s.Kind == feeds.KindRaw && s.Symbol == "":
		return r, v.base.NeedSymbol(s, "trade/BTCUSDT")
	case s.Kind == feeds.KindRaw:
		c = parseChannel(s.Symbol)
		c.symbol = strings.ToUpper(c.symbol)
		r.Symbol = c.String()
	case c.topic == "":
		return r, v.base.Unsupported(s, "its topics are ticker, trades, book, deltas, candles, orders, balances and raw")
	case c.topic == topicAccount:
		r.Keep, r.Names = venuekit.Only(c.symbol)
		c.symbol = ""
	case c.symbol == "" && c.topic != topicOrder:
		return r, v.base.NeedSymbol(s, "BTCUSDT")
	case c.topic == topicTicker, c.topic == topicBook:
		r.StaleAfter = venuekit.Busy
	}
	r.Channel, r.Batch, r.Endpoint = c.String(), c.topic, v.endpoint(c)
	switch c.topic {
	case topicKline:
		if c.minutes < 1 || s.Interval%time.Minute != 0 {
			return r, v.base.Unsupported(s, "the interval must be whole minutes")
		}
	case topicOrder:
		r.Private = true
	case topicAccount:
		r.Private, r.Retain = true, []feeds.Kind{feeds.KindBalance}
	case topicBook:
		r.ReorderWindow = reorderWindow
		r.Snapshot = &stream.Snapshot{
			Path: "/api/v1/orderbook?" + url.Values{"symbol": {c.symbol}, "limit": {"0"}}.Encode(),
			Cost: 1, Decode: decodeSnapshot, Fallback: true,
		}
	}
	return r, nil
}
