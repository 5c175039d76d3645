package fuze_test

import (
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/fuze"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/testserver"
)

func FuzzDecoder(f *testing.F) {
	venuetest.Decoder(f, fuze.New(fuze.Config{URL: venuetest.Offline}), feeds.Selector{Kind: feeds.KindQuote, Symbol: "eth_aed"}, []venuetest.Sample{
		{Frame: `{"method":"quote_request","response":{"code":200,"error":null,"data":{"symbol":"ETH_AED","buyPrice":9101.98765432101,"sellPrice":9100.1234567891}}}`,
			Want: `quote_request/ETH_AED {"kind":"quote","symbol":"ETH_AED","bid":"9100.1234567891","ask":"9101.98765432101"}`},
		{Frame: `{"method":"quote_request","response":{"code":200,"data":{"symbol":"ETH_AED","buyPrice":1}}}`, Want: `broken`},
		{Frame: `{"method":"quote_request","response":{"code":400,"error":"x","data":null}}`, Want: `error 400`},
		{Frame: `{"jsonrpc":"2.0","id":"1","result":true}`, Want: `login`},
		{Frame: `{"jsonrpc":"2.0","id":1,"result":false}`, Want: `error`},
		{Frame: `{"jsonrpc":"2.0","id":2}`, Want: ``},
		{Frame: `{"jsonrpc":"2.0","id":2,"error":{"code":-32605,"message":"x"}}`, Want: `error -32605`},
	})
}

func FuzzStatisticsDecoder(f *testing.F) {
	venuetest.Decoder(f, fuze.New(fuze.Config{URL: venuetest.Offline}), feeds.Selector{Kind: feeds.KindTicker}, []venuetest.Sample{{
		Frame: `{"method":"market_data_request","response":{"code":200,"error":null,"data":{"data":[{"asset":"NEW","policies":{}},{"asset":"SOL","policies":` +
			`{"LOCAL_CURRENCY":"AED","CURRENT_PRICE":612.4,"PRICE_CHANGE_PERCENT_24H":null,"MAX_SUPPLY":1e40}}],"timestamp":1760000000123}}}`,
		Want: `market_data_request {"kind":"ticker","symbol":"SOL","time":"2025-10-09T08:53:20.123Z","price":"612.4","currency":"AED"}`,
	}})
}

func TestREST(t *testing.T) {
	fake := testserver.New(t, testserver.Fuze, nil)
	v, ctx := fuze.New(fuze.Config{URL: fake.URL, Credentials: fake, TimestampOffset: new(time.Duration)}), t.Context()
	venuetest.Got(v.Ticker(ctx, "eth_aed"))(t, `"symbol":"ETH_AED"`, `"price":"3200"`)
	venuetest.Got(v.Assets(ctx))(t, `"asset":"BTC"`, `"CURRENT_PRICE":64000`)
	venuetest.Got(v.Do(ctx, "POST", "/api/v1/user/?k2=v2&k1=a%20b", []byte(`{ "z": 1.50, "a": "x<y&z/é" }`)))(t, `"code":200`)
	venuetest.RESTErrors(t, fake, "/api/v1/asset/assets", `{"code":404,"data":null,"error":"x"}`, func() error { _, err := v.Assets(ctx); return err })
}
