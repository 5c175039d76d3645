package fuze_test

import (
	"slices"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
)

func TestARawChannelsPairIsFolded(t *testing.T) {
	const want = "quote_request/ETH_AED"
	if route := venuetest.Route(t, offline(), feeds.KindRaw, "quote_request/eth_aed"); route.Channel != want || route.Symbol != want {
		t.Errorf("got %+v", route)
	}
}

func TestATickerRouteListsItsAsset(t *testing.T) {
	one := venuetest.Route(t, offline(), feeds.KindTicker, "sol")
	all := venuetest.Route(t, offline(), feeds.KindTicker, "")
	if !slices.Equal(one.Names, []string{"SOL"}) || all.Names != nil {
		t.Errorf("got %q and %q", one.Names, all.Names)
	}
}
