package spiral_test

import (
	"context"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func Example() {
	fake, _ := testserver.Start(testserver.Spiral, &testserver.Options{Interval: 10 * time.Millisecond})
	defer fake.Close()

	client := stream.New(spiral.New(spiral.Config{URL: fake.URL, Credentials: fake}), nil)
	defer client.Close()
	sub, err := stream.Subscribe(context.Background(), client, feeds.Orders("BTCUSDT"), nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	e := <-sub.C
	fmt.Println(e.Venue, e.Symbol, e.Status)
	// Output: spiral BTCUSDT filled
}
