package forepaas_test

import (
	"context"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/forepaas"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func Example() {
	fake, _ := testserver.Start(testserver.ForePaaS, &testserver.Options{Interval: 10 * time.Millisecond})
	defer fake.Close()

	client := stream.New(forepaas.New(forepaas.Config{URL: fake.URL}), nil)
	defer client.Close()
	sub, err := stream.Subscribe(context.Background(), client, feeds.RawFrames("prices/101"), nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	e := <-sub.C
	fmt.Println(e.Venue, e.Symbol, len(e.Data) > 0)
	// Output: forepaas prices/101 true
}
