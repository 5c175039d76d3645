package binance_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/testserver"
)

func TestARawChannelsSymbolIsFolded(t *testing.T) {
	for given, want := range map[string]string{
		"ETHUSDT@aggTrade": "ethusdt@aggTrade", "EthUsdt@kline_1M": "ethusdt@kline_1M", "!miniTicker@arr": "!miniTicker@arr", "NoSymbol": "NoSymbol",
	} {
		if route := venuetest.Route(t, offline(), feeds.KindRaw, given); route.Channel != want || route.Symbol != want {
			t.Errorf("%s gave the channel %s and the symbol %s", given, route.Channel, route.Symbol)
		}
	}
}

func TestRoutesStateTheVenuesRules(t *testing.T) {
	quotes := venuetest.Route(t, offline(), feeds.KindQuote, "E")
	raw := venuetest.Route(t, offline(), feeds.KindRaw, "E@bookTicker")
	if !quotes.Uncrossed || !raw.Uncrossed || quotes.Endpoint.MaxRequestSize != 4088 {
		t.Errorf("got %+v and %+v on %+v", quotes, raw, quotes.Endpoint)
	}
}

func TestAnyStatusButTradingIsAHalt(t *testing.T) {
	halted := venuetest.Route(t, offline(), feeds.KindBook, "ethusdt").Halted
	if halted == nil {
		t.Fatal("the route cannot tell a halt")
	}
	for reply, want := range map[string]string{
		`{"symbols":[{"symbol":"ETHUSDT","status":"BREAK","filters":[]}]}`:                           "BREAK",
		`{"symbols":[{"status":"CANCEL_ONLY","symbol":"ETHUSDT"}]}`:                                  "CANCEL_ONLY",
		`{"symbols":[{"symbol":"ETHUSDT","status":"TRADING"},{"symbol":"BTCUSDT","status":"HALT"}]}`: "",
		`{"symbols":[{"symbol":"ETHUSDT","status":"BREAK"}`:                                          "",
		`{"symbols":[{"symbol":"ETHUSDT"}]}`:                                                         "",
		`{"symbols":[]}`:                                                                             "",
		``:                                                                                           "",
	} {
		if got := halted([]byte(reply)); got != want {
			t.Errorf("%s gave %q, want %q", reply, got, want)
		}
	}
}

func TestARegionalBlockNamesTheOtherHosts(t *testing.T) {
	fake := testserver.New(t, testserver.Binance, nil)
	v := binance.New(binance.Config{URL: fake.URL})
	for _, body := range []string{"", "<html>", `{"code":0,"msg":"x"}`, `{"code":-1003,"msg":"x"}`} {
		fake.SetReply("/api/v3/time", http.StatusUnavailableForLegalReasons, body)
		_, err := v.Time(t.Context())
		e, ok := errors.AsType[*feeds.VenueError](err)
		if !ok || !errors.Is(e, feeds.ErrRefused) || e.Status != http.StatusUnavailableForLegalReasons {
			t.Fatalf("%s gave %v", body, err)
		}
		for _, want := range []string{"regional block", "data-stream.binance.vision", "api.binance.us", "Config.URL", "--url", "--rest-url"} {
			if !strings.Contains(e.Remedy, want) {
				t.Errorf("%s gave %q, without %s", body, e.Remedy, want)
			}
		}
	}
}
