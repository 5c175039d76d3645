package stream_test

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func Example() {
	fake, _ := testserver.Start(testserver.Spiral, &testserver.Options{Interval: 10 * time.Millisecond})
	defer fake.Close()

	client := stream.New(spiral.New(spiral.Config{URL: fake.URL, Credentials: fake}), nil)
	defer client.Close()
	books, err := stream.Subscribe(context.Background(), client, feeds.Books("BTCUSDT"), nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	book := <-books.C
	if books.Fresh(book, 10*time.Second) {
		spread, _ := book.Spread()
		fmt.Println(book.Symbol, spread)
	}
	// Output: BTCUSDT 1
}

func ExampleSubscription_Fresh() {
	fake, _ := testserver.Start(testserver.Spiral, &testserver.Options{Interval: 10 * time.Millisecond})
	defer fake.Close()

	client := stream.New(spiral.New(spiral.Config{URL: fake.URL}), nil)
	defer client.Close()
	books, err := stream.Subscribe(context.Background(), client, feeds.Books("BTCUSDT"), nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	book := <-books.C
	fmt.Println("while connected:", books.Fresh(book, time.Minute))

	fake.Inject(testserver.Drop)
	for next := range books.C {
		if next.Gap != nil {
			fmt.Println("the book from before the loss:", books.Fresh(book, time.Minute))
			fmt.Println("the book from after it:", books.Fresh(next, time.Minute))
			break
		}
	}
	// Output:
	// while connected: true
	// the book from before the loss: false
	// the book from after it: true
}

func ExampleRecording_Play() {
	recording, err := stream.OpenRecording(strings.NewReader(recordingV1)) // or an os.File
	if err != nil {
		fmt.Println(err)
		return
	}
	err = recording.Play(context.Background(), binance.New(binance.Config{URL: "ws://127.0.0.1:1"}), 0, func(e feeds.Event) error {
		if book, ok := e.(feeds.Book); ok {
			fmt.Println(book.Seq, book.Bids[0].Price, book.Gap)
		}
		return nil
	})
	fmt.Println(err)
	// Output:
	// 5 9 <nil>
	// 7 10 <nil>
	// 8 9 undecodable
	// <nil>
}
