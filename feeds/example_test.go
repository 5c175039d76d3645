package feeds_test

import (
	"fmt"

	"github.com/pricewatch/pricewatch/feeds"
)

func ExampleDecimal() {
	price, size := feeds.Dec("3725.50"), feeds.Dec("2e-2")
	fmt.Println(price.Mul(size), price == feeds.Dec("3725.5"))
	// Output: 74.51 true
}

func ExampleOrderBook() {
	level := func(price, size string) []feeds.Level {
		return []feeds.Level{{Price: feeds.Dec(price), Size: feeds.Dec(size)}}
	}
	var book feeds.OrderBook
	for _, d := range []feeds.Delta{ // as from a feeds.Deltas subscription
		{Snapshot: true, Seq: 500, Bids: level("2000.0", "2"), Asks: level("2000.4", "3")},
		{Prev: 500, Seq: 537, Asks: level("2000.2", "0.7")},
	} {
		if err := book.Apply(d); err != nil {
			fmt.Println(err)
		}
	}
	top, _ := book.Top(1)
	fmt.Println(top.Spread())
	// Output: 0.2 true
}
