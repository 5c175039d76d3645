// Package binance describes Binance spot's public market data, which needs no credentials.
package binance

import (
	"cmp"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/stream"
)

const (
	maxSnapshotDepth = 5000
	batch            = "streams" // any streams can share a request
)

// Config says how to reach Binance. Its zero value is right for production.
type Config struct {
	// URL and RESTURL replace the venue's hosts. With only one set, both use its host.
	URL, RESTURL string
	Network      stream.Network
	// SnapshotDepth is the levels a side that a book starts from, 5,000 if zero,
	// which is also the most. That allows 20 snapshots a minute, and 1,000 levels
	// allow 100, so lower it for many books.
	SnapshotDepth int
}

// Venue is Binance spot. It is safe for concurrent use.
//
// A raw channel is a stream name, such as "btcusdt@aggTrade". Its symbol may be in any case.
type Venue struct {
	base     venuekit.Base
	endpoint *stream.Endpoint
	depth    int
}

// New returns the venue. A mistake in cfg is reported when it is used.
func New(cfg Config) *Venue {
	v := &Venue{depth: cmp.Or(cfg.SnapshotDepth, maxSnapshotDepth), base: venuekit.New(venuekit.Settings{
		Name: "binance", URL: cfg.URL, RESTURL: cfg.RESTURL, Network: cfg.Network,
		DefaultURL: "wss://stream.binance.com:9443", DefaultRESTURL: "https://api.binance.com", Explain: explain,
	})}
	if v.depth < 0 || v.depth > maxSnapshotDepth {
		v.base.Spec.Err = fmt.Errorf("binance: %w: SnapshotDepth must be from 1 to %d", feeds.ErrConfig, maxSnapshotDepth)
	}
	v.endpoint = newEndpoint(v.base.Socket)
	return v
}

// Spec implements stream.Venue.
func (v *Venue) Spec() stream.Spec {
	spec := v.base.Spec
	spec.Route, spec.RESTBudget = v.route, 5000 // of an address's 6,000, to leave some for the bot
	return spec
}

// The parts of a stream's name after its symbol.
const (
	streamTrade  = "trade"
	streamQuote  = "bookTicker"
	streamTicker = "ticker"
	streamDepth  = "depth@100ms"
	streamKline  = "kline_"
)

const intervalNames = "1s 1m 3m 5m 15m 30m 1h 2h 4h 6h 8h 12h 1d 3d 1w 1M"

// parseInterval reads one of intervalNames.
func parseInterval(name string) time.Duration {
	const day = 24 * time.Hour
	digits := strings.TrimRight(name, "smhdwM")
	n, _ := strconv.Atoi(digits)
	var unit time.Duration
	if i := strings.Index("smhdwM", name[len(digits):]); i >= 0 {
		unit = [...]time.Duration{time.Second, time.Minute, time.Hour, day, 7 * day, feeds.Month}[i]
	}
	return time.Duration(n) * unit
}

func (v *Venue) route(s feeds.Selector) (stream.Route, error) {
	r := stream.Route{Endpoint: v.endpoint, Symbol: strings.ToUpper(s.Symbol), Batch: batch}
	var name string
	switch s.Kind {
	case feeds.KindRaw:
		if s.Symbol == "" {
			return r, v.base.NeedSymbol(s, "btcusdt@aggTrade")
		}
		return v.rawRoute(s.Symbol), nil
	case feeds.KindTrade:
		name = streamTrade
	case feeds.KindQuote:
		name, r.StaleAfter, r.Uncrossed = streamQuote, venuekit.Busy, true
	case feeds.KindTicker:
		name, r.StaleAfter = streamTicker, venuekit.Busy
	case feeds.KindBook, feeds.KindDelta:
		if s.Depth > v.depth {
			return r, v.base.Unsupported(s, fmt.Sprintf("a snapshot has only %d levels, so ask for no more", v.depth))
		}
		name, r.StaleAfter, r.Snapshot = streamDepth, venuekit.Busy, v.snapshot(r.Symbol)
	case feeds.KindCandle:
		for interval := range strings.FieldsSeq(intervalNames) {
			if parseInterval(interval) == s.Interval {
				name = streamKline + interval
			}
		}
		if name == "" {
			return r, v.base.Unsupported(s, "its intervals are "+intervalNames)
		}
	default:
		return r, v.base.Unsupported(s, "its topics are ticker, quotes, trades, book, deltas, candles and raw")
	}
	if s.Symbol == "" {
		return r, v.base.NeedSymbol(s, "BTCUSDT")
	}
	if strings.ContainsAny(s.Symbol, "@/ ") {
		return r, fmt.Errorf("binance: %w %q; write it as in BTCUSDT", feeds.ErrUnknownSymbol, s.Symbol)
	}
	r.Channel = strings.ToLower(s.Symbol) + "@" + name
	// What a subscribe to an unknown symbol gets is undocumented, and may be an ack.
	r.ProbePath, r.ProbeCost = "/api/v3/exchangeInfo?symbol="+url.QueryEscape(r.Symbol), 20
	r.Halted = haltedStatus(r.Symbol)
	return r, nil
}

// rawRoute folds the case of a stream's symbol, since the venue acks any other
// spelling and then sends nothing. A name such as "!miniTicker@arr" has no symbol.
func (v *Venue) rawRoute(name string) stream.Route {
	symbol, kind, found := strings.Cut(name, "@")
	if found && !strings.HasPrefix(symbol, "!") {
		name = strings.ToLower(symbol) + "@" + kind
	}
	// A typed topic may come to share this channel.
	r := stream.Route{Endpoint: v.endpoint, Channel: name, Symbol: name, Batch: batch, Uncrossed: kind == streamQuote}
	if kind == streamDepth {
		r.Snapshot = v.snapshot(strings.ToUpper(symbol))
	}
	return r
}

func (v *Venue) snapshot(symbol string) *stream.Snapshot {
	s := &stream.Snapshot{Path: depthPath(symbol, v.depth), Cost: 250}
	switch {
	case v.depth <= 100:
		s.Cost = 5
	case v.depth <= 500:
		s.Cost = 25
	case v.depth <= 1000:
		s.Cost = 50
	}
	s.Decode = func(body []byte) (feeds.BookUpdate, error) {
		u, err := decodeSnapshot(body)
		u.Limit = v.depth
		return u, err
	}
	return s
}

func depthPath(symbol string, limit int) string {
	return fmt.Sprintf("/api/v3/depth?symbol=%s&limit=%d", url.QueryEscape(symbol), limit)
}
