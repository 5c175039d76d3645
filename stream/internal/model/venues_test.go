package model

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/feeds/forepaas"
	"github.com/pricewatch/pricewatch/feeds/fuze"
	"github.com/pricewatch/pricewatch/feeds/oracle"
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

// typedSymbols is how many of a venue's symbols have typed events. The rest have raw frames.
const typedSymbols = 3

// venue is what the model knows of one fake.
type venue struct {
	name       testserver.Venue
	symbols    []string
	currencies []string
	kinds      []feeds.Kind
	wildcards  []feeds.Kind // whose topic may name no symbol
	unacked    bool         // Subscribe may return before the venue has the request
	restates   bool         // its account starts from a snapshot on each connection
	connect    func(*testserver.Server) stream.Venue
	// channels returns the fake's channels for a kind, of the symbol at an index.
	channels func(kind feeds.Kind, symbol string, index int) []string
	// raw returns a valid frame that ends in "entry":#}.
	raw func(channel, symbol string) string
	// unreadable returns a frame of a channel that is JSON and cannot be decoded.
	unreadable func(channel, symbol string) string
}

var venues = []venue{
	binanceVenue, spiralVenue, fuzeVenue, oracleVenue, forepaasVenue,
	edgexVenue(testserver.EdgeX, "USDC", 30000001, edgex.New),
	edgexVenue(testserver.EdgeXV1, "USDT", 10000001, edgex.NewV1),
}

// allSeries returns an empty log for each kind and symbol.
func (v venue) allSeries() (all []*series) {
	add := func(kind feeds.Kind, listed string, index int) *series {
		s := &series{kind: kind, code: len(all), listed: listed, symbol: listed, channels: v.channels(kind, listed, index)}
		all = append(all, s)
		return s
	}
	for _, kind := range v.kinds {
		switch kind {
		case feeds.KindDelta: // it shares the books' series
		case feeds.KindBalance:
			for i, currency := range v.currencies {
				add(kind, currency, i)
			}
		case feeds.KindRaw:
			for i := typedSymbols; i < len(v.symbols); i++ {
				s := add(kind, v.symbols[i], i)
				s.symbol, s.rawFrame = s.channels[0], v.raw(s.channels[0], s.listed)
			}
		default:
			for i, listed := range v.symbols[:typedSymbols] {
				s := add(kind, listed, i)
				if v.name == testserver.Fuze && kind == feeds.KindTicker {
					s.symbol = strings.TrimSuffix(listed, "_AED")
				}
			}
		}
		if kind == feeds.KindFill {
			add(kind, v.symbols[0], 0).symbol = ""
		}
	}
	return all
}

var binanceVenue = venue{
	name:    testserver.Binance,
	symbols: []string{"BTCUSDT", "ETHUSDT", "SOLUSDT", "ADAUSDT", "XRPUSDT"},
	kinds:   []feeds.Kind{feeds.KindTicker, feeds.KindQuote, feeds.KindTrade, feeds.KindBook, feeds.KindDelta, feeds.KindCandle, feeds.KindRaw},
	connect: func(fake *testserver.Server) stream.Venue { return binance.New(binance.Config{URL: fake.URL}) },
	channels: func(kind feeds.Kind, symbol string, _ int) []string {
		return []string{strings.ToLower(symbol) + "@" + map[feeds.Kind]string{
			feeds.KindTicker: "ticker", feeds.KindQuote: "bookTicker", feeds.KindTrade: "trade",
			feeds.KindBook: "depth@100ms", feeds.KindCandle: "kline_1m", feeds.KindRaw: "avgPrice",
		}[kind]}
	},
	raw:        func(channel, _ string) string { return fmt.Sprintf(`{"stream":%q,"data":{},"entry":#}`, channel) },
	unreadable: func(channel, _ string) string { return fmt.Sprintf(`{"stream":%q,"data":"broken"}`, channel) },
}

var spiralVenue = venue{
	name:       testserver.Spiral,
	symbols:    []string{"BTCUSDT", "ETHBTC", "SOLUSDT", "ADAUSDT", "XRPUSDT"},
	currencies: []string{"BTC", "ETH", "USDT"},
	kinds: []feeds.Kind{
		feeds.KindTicker, feeds.KindTrade, feeds.KindBook, feeds.KindDelta, feeds.KindCandle, feeds.KindOrder, feeds.KindBalance, feeds.KindRaw,
	},
	wildcards: []feeds.Kind{feeds.KindOrder, feeds.KindBalance},
	connect: func(fake *testserver.Server) stream.Venue {
		return spiral.New(spiral.Config{URL: fake.URL, Credentials: fake})
	},
	channels: func(kind feeds.Kind, symbol string, _ int) []string {
		return map[feeds.Kind][]string{
			feeds.KindTicker: {"ticker/" + symbol}, feeds.KindTrade: {"trade/" + symbol}, feeds.KindBook: {"orderbook/" + symbol},
			feeds.KindCandle: {"kline/" + symbol + "/1"}, feeds.KindOrder: {"order/" + symbol, "order"},
			feeds.KindBalance: {"account"}, feeds.KindRaw: {"ticker/" + symbol},
		}[kind]
	},
	raw: func(_, symbol string) string {
		return fmt.Sprintf(`{"event":"ticker","data":{"symbol":%q,"close":"#"},"entry":#}`, symbol)
	},
	unreadable: func(channel, symbol string) string {
		topic, _, _ := strings.Cut(channel, "/")
		return fmt.Sprintf(`{"event":%q,"data":{"symbol":%q}}`, topic, symbol)
	},
}

func edgexVenue(name testserver.Venue, currency string, firstID int, connect func(edgex.Config) *edgex.Venue) venue {
	return venue{
		name:       name,
		symbols:    []string{"BTC" + currency, "ETH" + currency, "SOL" + currency, "ADA" + currency, "XRP" + currency},
		currencies: []string{currency},
		restates:   true,
		kinds: []feeds.Kind{
			feeds.KindTicker, feeds.KindQuote, feeds.KindTrade, feeds.KindBook, feeds.KindDelta, feeds.KindCandle,
			feeds.KindFunding, feeds.KindOrder, feeds.KindFill, feeds.KindPosition, feeds.KindBalance, feeds.KindRaw,
		},
		wildcards: []feeds.Kind{
			feeds.KindTicker, feeds.KindQuote, feeds.KindFunding, feeds.KindOrder, feeds.KindFill, feeds.KindPosition, feeds.KindBalance,
		},
		connect: func(fake *testserver.Server) stream.Venue {
			return connect(edgex.Config{URL: fake.URL, Credentials: fake})
		},
		channels: func(kind feeds.Kind, _ string, index int) []string {
			id := strconv.Itoa(firstID + index)
			channels, public := map[feeds.Kind][]string{
				feeds.KindTicker: {"ticker." + id, "ticker.all.1s"}, feeds.KindQuote: {"bookTicker.all.1s"}, feeds.KindTrade: {"trades." + id},
				feeds.KindBook: {"depth." + id + ".15", "depth." + id + ".200"}, feeds.KindCandle: {"kline.LAST_PRICE." + id + ".MINUTE_1"},
				feeds.KindFunding: {"fundingRate." + id, "fundingRate.all"}, feeds.KindRaw: {"ticker." + id},
			}[kind]
			if !public {
				return []string{"private"}
			}
			return channels
		},
		raw: func(channel, _ string) string {
			return fmt.Sprintf(`{"type":"quote-event","channel":%q,"content":{"dataType":"changed","data":[]},"entry":#}`, channel)
		},
		unreadable: func(channel, _ string) string {
			if channel == "private" {
				return `{"type":"trade-event","content":{"event":"ORDER_UPDATE","data":{"order":"broken"}}}`
			}
			return fmt.Sprintf(`{"type":"quote-event","channel":%q,"content":{"dataType":"changed","data":"broken"}}`, channel)
		},
	}
}

var fuzeVenue = venue{
	name:      testserver.Fuze,
	symbols:   []string{"BTC_AED", "ETH_AED", "SOL_AED", "ADA_AED", "XRP_AED"},
	kinds:     []feeds.Kind{feeds.KindTicker, feeds.KindQuote, feeds.KindRaw},
	wildcards: []feeds.Kind{feeds.KindTicker},
	unacked:   true,
	connect: func(fake *testserver.Server) stream.Venue {
		return fuze.New(fuze.Config{URL: fake.URL, Credentials: fake})
	},
	channels: func(kind feeds.Kind, symbol string, _ int) []string {
		if kind == feeds.KindTicker {
			return []string{"market_data_request"}
		}
		return []string{"quote_request/" + symbol}
	},
	raw: func(_, symbol string) string {
		return fmt.Sprintf(`{"method":"quote_request","response":{"code":200,"data":{"symbol":%q,"buyPrice":#,"sellPrice":#.5}},"entry":#}`, symbol)
	},
	unreadable: func(channel, _ string) string {
		method, _, _ := strings.Cut(channel, "/")
		return fmt.Sprintf(`{"method":%q,"response":{"code":200,"error":null,"data":"broken"}}`, method)
	},
}

var oracleVenue = venue{
	name:      testserver.Oracle,
	symbols:   []string{"BTC-USD", "ETH-USD", "SOL-USD", "ADA-USD", "XRP-USD"},
	kinds:     []feeds.Kind{feeds.KindTicker, feeds.KindRaw},
	wildcards: []feeds.Kind{feeds.KindTicker},
	connect: func(fake *testserver.Server) stream.Venue {
		return oracle.New(oracle.Config{URL: fake.URL, Credentials: fake})
	},
	channels: func(_ feeds.Kind, symbol string, _ int) []string {
		return []string{"price/" + strings.ToLower(symbol), "prices"}
	},
	raw: func(_, symbol string) string {
		return fmt.Sprintf(`{"type":"price_update","data":{"symbol":%q,"price":#},"entry":#}`, symbol)
	},
	unreadable: func(_, symbol string) string {
		return fmt.Sprintf(`{"type":"price_update","data":{"symbol":%q,"cost":1}}`, symbol)
	},
}

var forepaasVenue = venue{
	name:     testserver.ForePaaS,
	symbols:  []string{"101", "102", "103", "104", "105", "106"},
	kinds:    []feeds.Kind{feeds.KindRaw},
	connect:  func(fake *testserver.Server) stream.Venue { return forepaas.New(forepaas.Config{URL: fake.URL}) },
	channels: func(_ feeds.Kind, symbol string, _ int) []string { return []string{"prices/" + symbol} },
	raw:      func(_, symbol string) string { return fmt.Sprintf(`{"marketId":%q,"entry":#}`, symbol) },
}
