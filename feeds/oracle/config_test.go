package oracle_test

import (
	"strings"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
)

func TestARawChannelsAssetIsFolded(t *testing.T) {
	route := venuetest.Route(t, offline(), feeds.KindRaw, "price/BTC-USD")
	if route.Channel != "price/btc-usd" || !strings.HasSuffix(route.Endpoint.URL, "assetId=btc-usd") {
		t.Errorf("got %s at %s", route.Channel, route.Endpoint.URL)
	}
}
