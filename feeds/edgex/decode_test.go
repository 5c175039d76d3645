package edgex_test

import (
	"errors"
	"net/http"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/testserver"
)

func offline() *edgex.Venue { return edgex.New(edgex.Config{URL: venuetest.Offline}) }

func changed(channel, records string) string {
	return `{"type":"quote-event","channel":"` + channel + `","content":{"dataType":"changed","data":[` + records + `]}}`
}

func TestAMissingOrImpossiblePriceIsUnreadable(t *testing.T) {
	route := venuetest.Route(t, offline(), feeds.KindTicker, "")
	set, renamed := venuetest.Set, venuetest.Renamed
	venuetest.Spoil(t, route, changed("trades.1", `{"contractId":"1","price":"2","size":"3"}`),
		renamed("price"), set("price", "0"), set("price", "-3"), set("size", "0"), set("size", "-1"))
	venuetest.Spoil(t, route, `{"type":"trade-event","content":{"data":{"orderFillTransaction":[{"id":"1","fillPrice":"2","fillSize":"3","fillFee":"-1"}]}}}`,
		renamed("fillPrice"), set("fillPrice", "0"), set("fillPrice", "-3"), set("fillSize", "0"), set("fillSize", "-1"))
	venuetest.Spoil(t, route, changed("ticker.1", `{"contractId":"1","lastPrice":"1","markPrice":"1","indexPrice":"1","fundingRate":"-1"}`),
		renamed("lastPrice"), set("lastPrice", "null"), set("lastPrice", "-1"), set("markPrice", "-1"), set("indexPrice", "-1"))
	venuetest.Spoil(t, route, changed("ticker.all.1s", `{"contractId":"1","lastPrice":"1"},{"contractId":"2","lastPrice":"2"}`), renamed("lastPrice"))
	venuetest.Spoil(t, route, changed("bookTicker.all.1s", `{"contractId":"1","bestBidPrice":"1","bestAskPrice":"2"}`),
		renamed("bestBidPrice"), renamed("bestAskPrice"), set("bestBidPrice", "-1"), set("bestAskPrice", "-1"))
	venuetest.Spoil(t, route, changed("kline.LAST_PRICE.1.HOUR_1", `{"contractId":"1","klineTime":"1","open":"1","high":"1","low":"1","close":"1"}`),
		renamed("close"), set("open", "-1"), set("high", "-1"), set("low", "-1"), set("close", "-1"))
	venuetest.Spoil(t, route, changed("depth.1.15", `{"startVersion":"1","endVersion":"2","bids":[{"price":"7","size":"-1"}],"asks":[{"price":"8","size":"0"}]}`),
		renamed("price"), renamed("bids"), renamed("asks"), [2]string{`"7"`, `"0"`}, [2]string{`"8"`, `"-8"`})
}

func TestOddPricesThatAreNoError(t *testing.T) {
	venuetest.Check(t, venuetest.Route(t, offline(), feeds.KindTicker, ""), []venuetest.Sample{
		{Frame: changed("ticker.1", ``), Want: `ticker.1`},
		{Frame: changed("ticker.1", `{"contractId":"1","lastPrice":"0"}`), Want: `ticker.1`},
		{Frame: changed("ticker.all", `{"contractId":"1"},{"contractId":"2","lastPrice":"0"}`), Want: `ticker.all`},
		{Frame: changed("ticker.all", `{"contractId":"1"},{"contractId":"2","lastPrice":"1","bestBidPrice":"22","bestAskPrice":"21"}`),
			Want: `ticker.all {"kind":"ticker","symbol":"2","price":"1"}`},
		{Frame: changed("bookTicker.all", `{"contractId":"1"},{"contractId":"2","bestBidPrice":"22","bestAskPrice":"21"}`),
			Want: `bookTicker.all {"kind":"quote","symbol":"2","bid":"22","ask":"21"}`},
	})
}

func TestTickerReturnsNoPriceThatIsNotReal(t *testing.T) {
	fake := testserver.New(t, testserver.EdgeX, nil)
	v := edgex.New(edgex.Config{URL: fake.URL})
	for member, want := range map[string]error{`"lastPrice":"0"`: feeds.ErrUnavailable, `"lastPrice":"-1"`: feeds.ErrBadReply, `"renamed":"1"`: feeds.ErrBadReply} {
		fake.SetReply("/api/v2/public/quote/getTicker", http.StatusOK, `{"code":"SUCCESS","data":[{"contractId":"1",`+member+`}]}`)
		if _, err := v.Ticker(t.Context(), "1"); !errors.Is(err, want) {
			t.Errorf("%s gave %v, want %v", member, err, want)
		}
	}
}
