package edgex_test

import (
	"slices"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
)

func TestRoutesListTheirSpellingsOnceTheyAreKnown(t *testing.T) {
	v := offline()
	const metadata = `{"data":{"coinList":[{"coinId":"1000","coinName":"USDC"}],"contractList":[{"contractId":"1","contractName":"BTCUSDC"}]}}`
	if err := v.Spec().LoadCatalog([]byte(metadata)); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		kind   feeds.Kind
		symbol string
		want   []string
	}{
		{feeds.KindQuote, "btcusdc", []string{"1", "BTCUSDC"}},
		{feeds.KindFill, "1", []string{"1", "BTCUSDC"}},
		{feeds.KindOrder, "2", nil},
		{feeds.KindBalance, "usdc", []string{"usdc"}},
		{feeds.KindBalance, "1000", []string{"1000", "USDC"}},
		{feeds.KindBalance, "1001", nil},
	} {
		if route := venuetest.Route(t, v, c.kind, c.symbol); route.Keep == nil || !slices.Equal(route.Names, c.want) {
			t.Errorf("%s of %s has the names %q, want %q", c.kind, c.symbol, route.Names, c.want)
		}
	}
}

func TestRoutesStateTheVenuesRules(t *testing.T) {
	for _, c := range []struct {
		kind                feeds.Kind
		symbol              string
		restates, uncrossed bool
	}{
		{feeds.KindOrder, "", true, false},
		{feeds.KindFill, "1", true, false},
		{feeds.KindRaw, "private", true, false},
		{feeds.KindQuote, "1", false, true},
		{feeds.KindRaw, "bookTicker.all.1s", false, true},
		{feeds.KindTicker, "", false, false},
	} {
		if route := venuetest.Route(t, offline(), c.kind, c.symbol); route.Restates != c.restates || route.Uncrossed != c.uncrossed {
			t.Errorf("%s of %q gave %+v", c.kind, c.symbol, route)
		}
	}
}
