// Spread-monitor quotes the spread between two venues' books, and stops while
// either is stale. It runs against fakes, and drops one of them to show that.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/lmittmann/tint"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

// maxAge is how long a venue may go unheard before its book is not trusted.
const maxAge = 10 * time.Second

func main() {
	log := slog.New(tint.NewTextHandler(os.Stderr, nil))
	if err := run(context.Background(), os.Stdout, log); err != nil {
		log.Error("stopped", "err", err)
		os.Exit(1)
	}
}

// leg is one venue's book.
type leg struct {
	*stream.Subscription[feeds.Book]
	book feeds.Book
}

// mid reports false unless the book is fresh.
func (l *leg) mid() (feeds.Decimal, bool) {
	mid, ok := l.book.Mid()
	return mid, ok && l.Fresh(l.book, maxAge)
}

func run(ctx context.Context, out io.Writer, log *slog.Logger) error {
	spotFake, err := testserver.Start(testserver.Binance, &testserver.Options{Interval: 50 * time.Millisecond, Seed: 1})
	if err != nil {
		return err
	}
	defer spotFake.Close()
	perpFake, err := testserver.Start(testserver.EdgeX, &testserver.Options{Interval: 50 * time.Millisecond, Seed: 2})
	if err != nil {
		return err
	}
	defer perpFake.Close()

	spotClient := stream.New(binance.New(binance.Config{URL: spotFake.URL}), &stream.Options{Logger: log})
	defer spotClient.Close()
	perpClient := stream.New(edgex.New(edgex.Config{URL: perpFake.URL}), &stream.Options{Logger: log})
	defer perpClient.Close()

	var spot, perp leg
	spot.Subscription, err = stream.Subscribe(ctx, spotClient, feeds.Books("BTCUSDT"), nil)
	if err != nil {
		return err
	}
	perp.Subscription, err = stream.Subscribe(ctx, perpClient, feeds.Books("BTCUSDC"), nil)
	if err != nil {
		return err
	}
	recheck := time.NewTicker(time.Second) // a book can grow too old with no event and no change of state
	defer recheck.Stop()
	for quotes, quoting := 0, false; quotes < 20; {
		open := true
		select {
		case spot.book, open = <-spot.C:
		case perp.book, open = <-perp.C:
		case <-spot.States: // a change of state wakes the loop at once
		case <-perp.States:
		case <-recheck.C:
		}
		if !open {
			return fmt.Errorf("a feed ended: %w", cmp.Or(spot.Err(), perp.Err()))
		}
		spotMid, spotOK := spot.mid()
		perpMid, perpOK := perp.mid()
		was := quoting
		quoting = spotOK && perpOK
		if quoting {
			fmt.Fprintf(out, "quoting: the perpetual is %s over spot\n", perpMid.Sub(spotMid))
			quotes++
			if quotes == 5 {
				perpFake.Inject(testserver.Drop)
			}
		} else if was {
			fmt.Fprintln(out, "a book is stale: quotes pulled")
		}
	}
	return nil
}
