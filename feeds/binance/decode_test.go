package binance_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/stream"
)

func offline() *binance.Venue { return binance.New(binance.Config{URL: venuetest.Offline}) }

func TestAMissingOrImpossiblePriceIsUnreadable(t *testing.T) {
	route := venuetest.Route(t, offline(), feeds.KindBook, "E")
	set, renamed := venuetest.Set, venuetest.Renamed
	venuetest.Spoil(t, route, `{"stream":"e@trade","data":{"s":"E","t":1,"p":"2","q":"3"}}`,
		renamed("p"), set("p", "0"), set("p", "-3"), set("q", "0"), set("q", "-1"))
	venuetest.Spoil(t, route, `{"stream":"e@bookTicker","data":{"s":"E","b":"1","a":"2"}}`,
		renamed("b"), renamed("a"), set("b", "-1"), set("a", "-1"))
	venuetest.Spoil(t, route, `{"stream":"e@ticker","data":{"s":"E","c":"1","o":"1","h":"1","l":"1","b":"1","a":"2","P":"-1"}}`,
		renamed("c"), set("c", "-1"), set("o", "-1"), set("h", "-1"), set("l", "-1"), set("b", "-1"), set("a", "-1"))
	venuetest.Spoil(t, route, `{"stream":"e@kline_1m","data":{"s":"E","k":{"t":1,"o":"1","h":"1","l":"1","c":"1"}}}`,
		renamed("c"), set("o", "-1"), set("h", "-1"), set("l", "-1"), set("c", "-1"))
	venuetest.Spoil(t, route, `{"stream":"e@depth@100ms","data":{"s":"E","U":1,"u":1,"b":[["7","-1"]],"a":[["8","0"]]}}`,
		renamed("b"), renamed("a"), [2]string{`"7"`, `"0.00"`}, [2]string{`"8"`, `"-8"`})
	for _, sides := range []string{`"bids":[["0","1"]],"asks":[]`, `"bids":[],"asks":[["-1","1"]]`} {
		if _, err := route.Snapshot.Decode([]byte(`{"lastUpdateId":1,` + sides + `}`)); err == nil {
			t.Errorf("a snapshot passed with %s", sides)
		}
	}
}

func TestOddPricesThatAreNoError(t *testing.T) {
	venuetest.Check(t, venuetest.Route(t, offline(), feeds.KindTicker, "E"), []venuetest.Sample{
		{Frame: `{"stream":"e@ticker","data":{"s":"E","c":"0.00000000"}}`, Want: `e@ticker`},
		{Frame: `{"stream":"e@ticker","data":{"s":"E","c":"1","b":"22","a":"21"}}`, Want: `e@ticker {"kind":"ticker","symbol":"E","price":"1"}`},
		{Frame: `{"stream":"e@ticker","data":{"s":"E","c":"1","b":"22","a":"0"}}`, Want: `e@ticker {"kind":"ticker","symbol":"E","price":"1","bid":"22"}`},
		{Frame: `{"stream":"e@bookTicker","data":{"s":"E","b":"22","a":"21"}}`, Want: `e@bookTicker {"kind":"quote","symbol":"E","bid":"22","ask":"21"}`},
	})
}

func BenchmarkDepth(b *testing.B) {
	levels := make([]string, 50)
	for i := range levels {
		levels[i] = fmt.Sprintf(`["%d.63000000","0.%08d"]`, 61837+i, 14000*i)
	}
	side := strings.Join(levels, ",")
	data := []byte(`{"stream":"e@depth@100ms","data":{"E":1800000000002,"s":"E","U":501,"u":537,"b":[` + side + `],"a":[` + side + `]}}`)
	decode := venuetest.Route(b, offline(), feeds.KindBook, "E").Endpoint.NewDecoder()
	var frame stream.Frame
	for b.Loop() {
		frame.Updates = frame.Updates[:0]
		if err := decode(data, &frame); err != nil {
			b.Fatal(err)
		}
	}
}
