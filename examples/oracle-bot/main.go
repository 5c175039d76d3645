// Oracle-bot follows one asset's price and reports each move. It runs against a
// fake unless ORACLE_URL is set.
package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/lmittmann/tint"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/oracle"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

// maxAge is how long the venue may go unheard before its price is not trusted.
const maxAge = 10 * time.Second

func main() {
	log := slog.New(tint.NewTextHandler(os.Stderr, nil))
	if err := run(context.Background(), os.Getenv("ORACLE_URL"), os.Stdout, log); err != nil {
		log.Error("stopped", "err", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, url string, out io.Writer, log *slog.Logger) error {
	config := oracle.Config{URL: url, Credentials: auth.FromEnv("PRICEWATCH_ORACLE")}
	if url == "" {
		fake, err := testserver.Start(testserver.Oracle, &testserver.Options{Interval: 50 * time.Millisecond})
		if err != nil {
			return err
		}
		defer fake.Close()
		config = oracle.Config{URL: fake.URL, Credentials: fake}
	}
	client := stream.New(oracle.New(config), &stream.Options{Logger: log})
	defer client.Close()

	prices, err := stream.Subscribe(ctx, client, feeds.Tickers("btc-usd").WithInterval(100*time.Millisecond), nil)
	if err != nil {
		return err
	}
	var last feeds.Optional[feeds.Decimal]
	for range 10 {
		t, ok := <-prices.C
		switch {
		case !ok:
			return prices.Err()
		case !prices.Fresh(t, maxAge):
			fmt.Fprintf(out, "%s is stale: price ignored\n", t.Symbol)
			last.Valid = false
			continue
		case !last.Valid || t.Gap != nil: // there is no earlier price to trust
			fmt.Fprintf(out, "%s is at %s\n", t.Symbol, t.Price)
		default:
			fmt.Fprintf(out, "%s moved by %s to %s\n", t.Symbol, t.Price.Sub(last.Value), t.Price)
		}
		last = feeds.Some(t.Price)
	}
	return nil
}
