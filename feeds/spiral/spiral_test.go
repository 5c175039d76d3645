package spiral_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/testserver"
)

func FuzzDecoder(f *testing.F) {
	const at = `"time":"2019-01-01T00:00:01.000789Z"`
	venuetest.Decoder(f, spiral.New(spiral.Config{URL: venuetest.Offline}), feeds.Selector{Kind: feeds.KindBook, Symbol: "BTCUSDT"}, []venuetest.Sample{
		{Frame: `{"event":"trade","data":{"id":9001,"side":"ask","symbol":"BTCUSDT","price":"3725.00","quantity":"0.020000","timestamp":1546300801000789}}`,
			Want: `trade/BTCUSDT {"kind":"trade","symbol":"BTCUSDT",` + at + `,"id":"9001","price":"3725","size":"0.02","side":"sell"}`},
		{Frame: `{"event":"ticker","data":{"type":"24hrTicker","symbol":"A","close":"3725.50","base_volume":"12.5","timestamps":"1546300800000"}}`,
			Want: `ticker/A {"kind":"ticker","symbol":"A","time":"2019-01-01T00:00:00Z","price":"3725.5","volume":"12.5"}`},
		{Frame: `{"event":"orderbook","data":{"symbol":"A","last_update_id":501,"type":1,"data":[["3726.00","0.000000","ask"],["1","2","bid"]]}}`,
			Want: `orderbook/A {"kind":"delta","symbol":"A","prev":500,"seq":501,"bids":[["1","2"]],"asks":[["3726","0"]]}`},
		{Frame: `{"event":"orderbook","data":{"symbol":"A","last_update_id":501,"type":5,"data":[]}}`, Want: `broken`},
		{Frame: `{"event":"order","data":{"id":42,"symbol":"A","side":"bid","filled_price":"3700.00","status":"partial_filled","update_time":1546300801000789}}`,
			Want: `order/A {"kind":"order","symbol":"A",` + at + `,"id":"42","status":"partial_filled","side":"buy","average_price":"3700"}`},
		{Frame: `{"event":"account","data":[{"currency":"BTC","available":"1.25","locked":"0"}]}`, Want: `account {"kind":"balance","symbol":"BTC","available":"1.25","locked":"0"}`},
		{Frame: `{"event":"kline","data":[1546300800000,"3725"]}`, Want: `broken`},
		{Frame: `{"event":"authenticated"}`, Want: `login`},
		{Frame: `{"event":"authenticated","data":{"success":true}}`, Want: `login`},
		{Frame: `{"event":"authenticated","data":{"success":false}}`, Want: `error`},
		{Frame: `{"event":"error","data":{"error_code":500,"message":"x"}}`, Want: `error 500`},
		{Frame: `{"event":"connected","data":"welcome :)"}`, Want: ``},
	})
}

func TestREST(t *testing.T) {
	fake := testserver.New(t, testserver.Spiral, nil)
	v, ctx := spiral.New(spiral.Config{URL: fake.URL, Credentials: fake}), t.Context()
	venuetest.Got(v.Currencies(ctx))(t, `"withdrawal_fee":"0.0005"`)
	venuetest.Got(v.Instruments(ctx))(t, `"Symbol":"ETHBTC"`, `"MinSize":"0.001"`)
	venuetest.Got(v.Book(ctx, "btcusdt", 3))(t, `"bids":[["63999.5"`, `"asks":[["64000.5"`, `"venue":"spiral"`)
	venuetest.Got(v.Candles(ctx, 0, 1, "BTCUSDT"))(t, `"interval":"1m0s","open":"64000"`)
	venuetest.Got(v.Balances(ctx))(t, `"available":"1.25"`)
	venuetest.Got(v.Orders(ctx, spiral.Query{}, true))(t, `"id":"42"`)

	fake.Step(25)
	id := 9000
	for trade, err := range v.TradeHistory(ctx, spiral.Query{Symbol: "BTCUSDT", PageSize: 10}) {
		id++
		venuetest.Got(trade, err)(t, fmt.Sprintf(`"id":"%d"`, id))
	}
	for fill, err := range v.FillHistory(ctx, spiral.Query{NewestFirst: true, PageSize: 5}) {
		venuetest.Got(fill, err)(t, fmt.Sprintf(`"id":"%d"`, id), `"fee":"0.1"`)
		id--
	}
	if id != 9000 || fake.Stats().Requests != 6+3+6 {
		t.Errorf("paging ended at %d after %d requests", id, fake.Stats().Requests)
	}
	fake.SetReply("/api/v1/products", http.StatusOK, `{"data":[{"symbol":"A","base_asset":"B","min_trade":"0.5"}]}`)
	venuetest.Got(v.Instruments(ctx))(t, `"Base":"B"`, `"MinSize":"0.5"`)
	venuetest.RESTErrors(t, fake, "/api/v1/wallet/balances", `{"error_code":400,"message":"x"}`, func() error { _, err := v.Balances(ctx); return err })
}
