package binance_test

import (
	"context"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func Example() {
	fake, _ := testserver.Start(testserver.Binance, &testserver.Options{Interval: 10 * time.Millisecond})
	defer fake.Close()

	client := stream.New(binance.New(binance.Config{URL: fake.URL}), nil)
	defer client.Close()
	sub, err := stream.Subscribe(context.Background(), client, feeds.Books("BTCUSDT").WithDepth(5), nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	e := <-sub.C
	fmt.Println(e.Venue, e.Symbol, len(e.Bids), len(e.Asks))
	// Output: binance BTCUSDT 5 5
}
