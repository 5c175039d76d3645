package edgex_test

import (
	"context"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func Example() {
	fake, _ := testserver.Start(testserver.EdgeX, &testserver.Options{Interval: 10 * time.Millisecond})
	defer fake.Close()

	client := stream.New(edgex.New(edgex.Config{URL: fake.URL, Credentials: fake}), nil)
	defer client.Close()
	sub, err := stream.Subscribe(context.Background(), client, feeds.Fills("ETHUSDC"), nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	e := <-sub.C
	fmt.Println(e.Venue, e.Symbol, e.Maker)
	// Output: edgex ETHUSDC false
}
