// Spiral-orders logs in to a fake Spiral and watches the account's orders, through a dropped connection.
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
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func main() {
	log := slog.New(tint.NewTextHandler(os.Stderr, nil))
	if err := run(context.Background(), os.Stdout, log); err != nil {
		log.Error("stopped", "err", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, log *slog.Logger) error {
	fake, err := testserver.Start(testserver.Spiral, &testserver.Options{Interval: 30 * time.Millisecond})
	if err != nil {
		return err
	}
	defer fake.Close()

	// For a real account: spiral.Config{Credentials: auth.FromEnv("PRICEWATCH_SPIRAL")}.
	venue := spiral.New(spiral.Config{URL: fake.URL, Credentials: fake})
	client := stream.New(venue, &stream.Options{Logger: log})
	defer client.Close()

	orders, err := stream.Subscribe(ctx, client, feeds.Orders(), nil)
	if err != nil {
		return err
	}
	for i, recovered := 0, false; !recovered; i++ {
		o, ok := <-orders.C
		if !ok {
			return orders.Err()
		}
		recovered = o.Gap != nil
		if recovered {
			// Updates may be missing, so ask what is open now.
			open, err := venue.Orders(ctx, spiral.Query{Symbol: o.Symbol}, true)
			if err != nil {
				return err
			}
			fmt.Fprintf(out, "gap (%s): %s has %d open\n", o.Gap, o.Symbol, len(open))
		}
		fmt.Fprintf(out, "order %s: %s %s %s at %s is %s\n", o.ID, o.Side, o.Size, o.Symbol, o.Price, o.Status)
		if i == 3 {
			fake.Inject(testserver.Drop)
		}
	}
	return nil
}
