package spiral_test

import (
	"slices"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
)

func TestARawChannelsSymbolIsFolded(t *testing.T) {
	for given, want := range map[string]string{"trade/btcusdt": "trade/BTCUSDT", "kline/btcusdt/5": "kline/BTCUSDT/5", "order": "order"} {
		if route := venuetest.Route(t, offline(), feeds.KindRaw, given); route.Channel != want || route.Symbol != want {
			t.Errorf("%s gave the channel %s and the symbol %s", given, route.Channel, route.Symbol)
		}
	}
}

func TestABalanceRouteListsItsCurrency(t *testing.T) {
	one := venuetest.Route(t, offline(), feeds.KindBalance, "btc")
	all := venuetest.Route(t, offline(), feeds.KindBalance, "")
	if !slices.Equal(one.Names, []string{"BTC"}) || all.Names != nil {
		t.Errorf("got %q and %q", one.Names, all.Names)
	}
}
