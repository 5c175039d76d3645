package spiral_test

import (
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/feeds/spiral"
)

func offline() *spiral.Venue { return spiral.New(spiral.Config{URL: venuetest.Offline}) }

func TestAMissingOrImpossiblePriceIsUnreadable(t *testing.T) {
	route := venuetest.Route(t, offline(), feeds.KindBook, "A")
	set, renamed := venuetest.Set, venuetest.Renamed
	venuetest.Spoil(t, route, `{"event":"trade","data":{"symbol":"A","price":"2","quantity":"3"}}`,
		renamed("price"), set("price", "0"), set("price", "-3"), set("quantity", "0"), set("quantity", "-1"))
	venuetest.Spoil(t, route, `{"event":"ticker","data":{"symbol":"A","close":"1","low":"1"}}`,
		renamed("close"), set("close", "-1"), set("low", "-1"))
	venuetest.Spoil(t, route, `{"event":"kline","data":[1546300800000,"2","4","1","3"]}`,
		[2]string{`"1"`, `"-1"`}, [2]string{`"2"`, `"-2"`}, [2]string{`"3"`, `"-3"`}, [2]string{`"4"`, `"-4"`})
	venuetest.Spoil(t, route, `{"event":"orderbook","data":{"symbol":"A","last_update_id":1,"type":1,"data":[["7","-1","bid"],["8","0","ask"]]}}`,
		[2]string{`"7"`, `"0"`}, [2]string{`"8"`, `"-8"`})
}

func TestATickerThatNeverTradedIsSkipped(t *testing.T) {
	venuetest.Check(t, venuetest.Route(t, offline(), feeds.KindTicker, "A"), []venuetest.Sample{
		{Frame: `{"event":"ticker","data":{"symbol":"A","close":"0.00"}}`, Want: `ticker/A`},
	})
}
