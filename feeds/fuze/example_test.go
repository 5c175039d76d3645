package fuze_test

import (
	"context"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/fuze"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func Example() {
	fake, _ := testserver.Start(testserver.Fuze, &testserver.Options{Interval: 10 * time.Millisecond})
	defer fake.Close()

	client := stream.New(fuze.New(fuze.Config{URL: fake.URL, Credentials: fake}), nil)
	defer client.Close()
	sub, err := stream.Subscribe(context.Background(), client, feeds.Quotes("ETH_AED"), nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	e := <-sub.C
	fmt.Println(e.Venue, e.Symbol, e.Bid.Value.Cmp(e.Ask.Value))
	// Output: fuze ETH_AED -1
}
