package oracle_test

import (
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/feeds/oracle"
)

func offline() *oracle.Venue { return oracle.New(oracle.Config{URL: venuetest.Offline}) }

func TestAMissingOrImpossiblePriceIsUnreadable(t *testing.T) {
	route := venuetest.Route(t, offline(), feeds.KindTicker, "btc-usd")
	for _, frame := range []string{
		`{"type":"price_update","data":{"symbol":"BTC","price":1}}`,
		`{"type":"price_update","data":[{"symbol":"NEW"},{"symbol":"BTC","price":1}]}`,
		`{"data":{"price":1}}`,
		`{"price":1}`,
	} {
		venuetest.Spoil(t, route, frame, venuetest.Renamed("price"), venuetest.Set("price", "-1"))
	}
}

func TestAnAssetThatNeverTradedIsSkipped(t *testing.T) {
	venuetest.Check(t, venuetest.Route(t, offline(), feeds.KindTicker, "btc-usd"), []venuetest.Sample{
		{Frame: `{"type":"price_update","data":{"symbol":"BTC","price":0}}`, Want: `price/btc-usd`},
		{Frame: `{"price":"0"}`, Want: `price/btc-usd`},
	})
}
