package edgex_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func FuzzDecoder(f *testing.F) {
	event := func(channel, dataType, records string) string {
		return `{"type":"quote-event","channel":"` + channel + `","content":{"dataType":"` + dataType + `","data":[` + records + `]}}`
	}
	const at = `"time":"2027-01-15T08:00:0`
	venuetest.Decoder(f, edgex.New(edgex.Config{URL: venuetest.Offline}), feeds.Selector{Kind: feeds.KindTicker}, []venuetest.Sample{
		{Frame: event("depth.2.15", "changed", `{"contractName":"E","depthType":"CHANGED","startVersion":"3000000500","endVersion":"3000000537","asks":[{"price":"2000.10","size":"0"}],"bids":[]}`),
			Want: `depth.2.15 {"kind":"delta","symbol":"E","prev":3000000500,"seq":3000000537,"bids":[],"asks":[["2000.1","0"]]}`},
		{Frame: event("trades.2", "Snapshot", `{"ticketId":"b","time":"1800000001000","price":"2","size":"1","isBuyerMaker":false,"contractId":"2"},`+
			`{"ticketId":"a","time":"1800000000000","price":"1","size":"1","isBuyerMaker":true,"contractId":"2"}`),
			Want: `trades.2 {"kind":"trade","symbol":"2",` + at + `0Z","id":"a","price":"1","size":"1","side":"sell"} ` +
				`{"kind":"trade","symbol":"2",` + at + `1Z","id":"b","price":"2","size":"1","side":"buy"}`},
		{Frame: event("ticker.1", "changed", `{"contractName":"B","lastPrice":"1","priceChangePercent":"0.01","endTime":"1800000000000","bestBidPrice":"0",`+
			`"markPrice":"0.12345678901234567895000000000"}`),
			Want: `ticker.1 {"kind":"ticker","symbol":"B","price":"1","change_percent":"1","mark":"0.123456789012345679"}`},
		{Frame: event("kline.LAST_PRICE.1.HOUR_1", "changed", `{"contractName":"B","open":"1"}`), Want: `broken`},
		{Frame: event("fundingRate.all", "changed", `{"contractId":"1","fundingRate":"-5e-5"}`), Want: `fundingRate.all {"kind":"funding","symbol":"1","rate":"-0.00005"}`},
		{Frame: event("bookTicker.all.1s", "changed", `{"contractName":"B","bestBidPrice":"0","bestBidSize":"0","bestAskPrice":"0"}`), Want: `bookTicker.all.1s {"kind":"quote","symbol":"B"}`},
		{Frame: `{"type":"trade-event","content":{"event":"ORDER_UPDATE","version":71,"time":1800000005000,"data":{"orderFillTransaction":[{"id":"902","orderId":"901",` +
			`"fillSize":"0.10","fillPrice":"2000.10","direction":"TAKER"}],"order":[{"id":"901","contractId":"2","side":"BUY","status":"FILLED"}],"position":[],"collateral":null}}}`,
			Want: `private {"kind":"order","symbol":"2",` + at + `5Z","id":"901","status":"filled","side":"buy"} ` +
				`{"kind":"fill","symbol":"2",` + at + `5Z","id":"902","order_id":"901","price":"2000.1","size":"0.1","side":"buy","maker":false}`},
		{Frame: `{"time":"1800000000000","type":"ping"}`, Want: `{"type":"pong","time":"1800000000000"}`},
		{Frame: `{"type":"subscribed","channel":"trades.2"}`, Want: `ack trades.2`},
		{Frame: `{"type":"error","request":"{\"type\":\"subscribe\",\"channel\":\"nope/\"}","content":{"code":"X"}}`, Want: `error nope/X`},
	})
}

func TestREST(t *testing.T) {
	for venue, open := range map[testserver.Venue]func(edgex.Config) *edgex.Venue{testserver.EdgeX: edgex.New, testserver.EdgeXV1: edgex.NewV1} {
		fake := testserver.New(t, venue, &testserver.Options{Symbols: []string{"BTC", "ETH"}, Rules: testserver.Rules{ClockSkew: 5 * time.Minute}})
		v, ctx := open(edgex.Config{URL: fake.URL, Credentials: fake}), t.Context()
		api := map[testserver.Venue]string{testserver.EdgeX: "/api/v2", testserver.EdgeXV1: "/api/v1"}[venue]
		venuetest.Got(v.Do(ctx, "GET", api+"/private/account?accountId=42", nil))(t, `"accountId":"42"`)
		venuetest.Got(v.Book(ctx, "eth", 1))(t, `"symbol":"ETH"`, `"bids":[["3199.9"`)
		venuetest.Got(v.Ticker(ctx, "BTC"))(t, `"price":"64000"`)
		venuetest.Got(v.Funding(ctx, "BTC"))(t, `"symbol":"BTC"`, `"rate":"0.00005"`)
		venuetest.Got(v.Candles(ctx, 0, 0, "BTC", "ETH"))(t, `"open":"64000"`, `"open":"3200"`)
		venuetest.Got(v.MarketStatus(ctx, "BTC"))(t, `0000001}`)
		venuetest.Got(v.Instruments(ctx))(t, `"Quote":"USD`, `"TickSize":"0.1"`)
		starts, rates := map[time.Time]bool{}, 0
		for c, err := range v.CandleHistory(ctx, edgex.Query{Symbol: "BTC", PageSize: 60}) {
			venuetest.Got(c, err)(t, `"symbol":"BTC"`)
			starts[c.Start] = true
		}
		for f, err := range v.FundingHistory(ctx, "BTC") {
			venuetest.Got(f, err)(t, `"symbol":"BTC"`)
			rates++
		}
		if _, err := v.Ticker(ctx, "BTX"); len(starts) != 250 || rates != 250 || !errors.Is(err, feeds.ErrUnknownSymbol) || !strings.Contains(err.Error(), "did you mean BTC?") {
			t.Errorf("%d candles, %d rates, and for a mistyped name %v", len(starts), rates, err)
		}
		venuetest.RESTErrors(t, fake, api+"/public/meta/getServerTime", `{"code":"INVALID_DEPTH_LEVEL"}`, func() error { _, err := v.Time(ctx); return err })
	}
}

func TestThePublicSocketCanBeSignedAndWorksByIDWithoutMetadata(t *testing.T) {
	fake := testserver.New(t, testserver.EdgeXV1, &testserver.Options{Interval: time.Millisecond})
	fake.SetReply("/api/v1/public/meta/getMetaData", http.StatusOK, "<html>")
	client := stream.New(edgex.NewV1(edgex.Config{URL: fake.URL, Credentials: fake, SignPublic: true, OmitY: true}), nil)
	defer client.Close()
	quotes, err := stream.Subscribe(t.Context(), client, feeds.Quotes("10000002"), nil)
	if err != nil {
		t.Fatal(err)
	}
	if q := <-quotes.C; q.Symbol != "ETHUSDT" || fake.Stats().Signatures != 1 {
		t.Errorf("got %+v with %+v", q, fake.Stats())
	}
	if _, err := stream.Subscribe(t.Context(), client, feeds.Trades("DOGEUSDT"), nil); !errors.Is(err, feeds.ErrBadReply) {
		t.Errorf("a name gave %v", err)
	}
}
