package oracle_test

import (
	"context"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/oracle"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func Example() {
	fake, _ := testserver.Start(testserver.Oracle, &testserver.Options{Interval: 10 * time.Millisecond})
	defer fake.Close()

	client := stream.New(oracle.New(oracle.Config{URL: fake.URL, Credentials: fake}), nil)
	defer client.Close()
	sub, err := stream.Subscribe(context.Background(), client, feeds.Tickers("btc-usd"), nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	e := <-sub.C
	fmt.Println(e.Venue, e.Symbol, e.Price.Sign())
	// Output: oracle BTC-USD 1
}
