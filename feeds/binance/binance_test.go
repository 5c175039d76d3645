package binance_test

import (
	"errors"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/testserver"
)

func FuzzDecoder(f *testing.F) {
	const head = `"symbol":"E","time":"2027-01-15T08:00:00.002Z"`
	venuetest.Decoder(f, binance.New(binance.Config{URL: venuetest.Offline}), feeds.Selector{Kind: feeds.KindBook, Symbol: "E"}, []venuetest.Sample{
		{Frame: `{"stream":"e@trade","data":{"T":1800000000002,"E":1800000000009,"s":"E","t":901,"p":"2000.10","q":"0.5","m":false,"M":true}}`,
			Want: `e@trade {"kind":"trade",` + head + `,"id":"901","price":"2000.1","size":"0.5","side":"buy"}`},
		{Frame: `{"stream":"e@bookTicker","data":{"u":537,"s":"E","b":"2000.00","B":"2.0","a":"0.00","A":"0"}}`,
			Want: `e@bookTicker {"kind":"quote","symbol":"E","seq":537,"bid":"2000","bid_size":"2"}`},
		{Frame: `{"stream":"e@ticker","data":{"E":1800000000002,"s":"E","p":"20","P":"1.010","c":"2000.10","Q":"0.5","q":"9","l":"1","L":901,"C":5}}`,
			Want: `e@ticker {"kind":"ticker",` + head + `,"price":"2000.1","low":"1","quote_volume":"9","change_percent":"1.01"}`},
		{Frame: `{"stream":"e@kline_1M","data":{"E":1800000000002,"s":"E","k":{"t":1800000000000,"T":1,"o":"1","c":"2","h":"3","l":"0.5","L":9,"x":false}}}`,
			Want: `e@kline_1M {"kind":"candle",` + head + `,"start":"2027-01-15T08:00:00Z","interval":"720h0m0s","open":"1","high":"3","low":"0.5","close":"2","closed":false}`},
		{Frame: `{"data":{"E":1800000000002,"s":"E","U":501,"u":537,"b":[["2000.00","2.0"]],"a":[]},"stream":"e@depth@100ms"}`,
			Want: `e@depth@100ms {"kind":"delta",` + head + `,"prev":500,"seq":537,"bids":[["2000","2"]],"asks":[]}`},
		{Frame: `{"stream":"e@depth@100ms","data":{"s":"E","u":537}}`, Want: `broken`},
		{Frame: `{"lastUpdateId":500,"bids":[["2000.00","2.0"]],"asks":[]}`, Want: ``},
		{Frame: `{"result":null,"id":1}`, Want: `ack`},
		{Frame: `{"code":2,"msg":"Invalid request"}`, Want: `error 2`},
		{Frame: `{"error":{"code":4,"msg":"Too many subscriptions"},"id":19}`, Want: `error 4`},
		{Frame: `{"e":"serverShutdown","E":1800000000000}`, Want: `shutdown`},
	})
}

func TestREST(t *testing.T) {
	fake := testserver.New(t, testserver.Binance, nil)
	v, ctx := binance.New(binance.Config{URL: fake.URL}), t.Context()
	venuetest.Got(v.Instruments(ctx))(t, `"TickSize":"0.5","StepSize":"0.001"`, `"Active":true`)
	venuetest.Got(v.Book(ctx, "ethusdt", 1))(t, `"seq":1000,"bids":[["3199.9"`)
	if now, err := v.Time(ctx); err != nil || time.Since(now).Abs() > time.Minute {
		t.Errorf("got %v, %v", now, err)
	}
	if _, err := v.Book(ctx, "NOPE&symbol=ETHUSDT", 0); !errors.Is(err, feeds.ErrUnknownSymbol) {
		t.Errorf("got %v", err)
	}
	venuetest.RESTErrors(t, fake, "/api/v3/time", `{"code":-1100,"msg":"x"}`, func() error { _, err := v.Time(ctx); return err })
}
