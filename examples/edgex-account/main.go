// Edgex-account follows a book and the account's fills on a fake edgeX, and
// prints how far each fill was from the mid price.
package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/lmittmann/tint"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

// maxAge is how long the venue may go unheard before its book is not trusted.
const maxAge = 10 * time.Second

func main() {
	log := slog.New(tint.NewTextHandler(os.Stderr, nil))
	if err := run(context.Background(), os.Stdout, log); err != nil {
		log.Error("stopped", "err", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, log *slog.Logger) error {
	fake, err := testserver.Start(testserver.EdgeX, &testserver.Options{Interval: 30 * time.Millisecond})
	if err != nil {
		return err
	}
	defer fake.Close()

	// For a real account: edgex.Config{Credentials: auth.FromEnv("PRICEWATCH_EDGEX")}.
	client := stream.New(edgex.New(edgex.Config{URL: fake.URL, Credentials: fake}), &stream.Options{Logger: log})
	defer client.Close()

	books, err := stream.Subscribe(ctx, client, feeds.Books("ETHUSDC"), nil)
	if err != nil {
		return err
	}
	fills, err := stream.Subscribe(ctx, client, feeds.Fills("ETHUSDC"), nil)
	if err != nil {
		return err
	}
	var book feeds.Book
	for seen := 0; seen < 5; {
		select {
		case latest, ok := <-books.C:
			if !ok {
				return books.Err()
			}
			book = latest
		case f, ok := <-fills.C:
			if !ok {
				return fills.Err()
			}
			mid, hasMid := book.Mid()
			if hasMid && books.Fresh(book, maxAge) {
				seen++
				fmt.Fprintf(out, "%s %s %s at %s, %s from the mid\n", f.Side, f.Size, f.Symbol, f.Price, f.Price.Sub(mid))
			}
		}
	}
	return nil
}
