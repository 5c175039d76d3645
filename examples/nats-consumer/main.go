// Nats-consumer reads the trades that "pricewatch watch --nats" publishes, as a
// bot in a fleet would, and keeps each symbol's traded volume.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pricewatch/pricewatch/feeds"
)

func main() {
	url := flag.String("nats", nats.DefaultURL, "the broker")
	count := flag.Int("count", 10, "stop after this many trades")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, *url, *count, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintf(os.Stderr, "%v\nStart a broker and a relay first, as docs/scaling.md shows.\n", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, url string, count int, out io.Writer) error {
	nc, err := nats.Connect(url, nats.MaxReconnects(-1))
	if err != nil {
		return err
	}
	defer nc.Close()
	js, err := jetstream.New(nc)
	if err != nil {
		return err
	}
	// An ordered consumer finds its place again after the broker restarts.
	consumer, err := js.OrderedConsumer(ctx, "PRICEWATCH", jetstream.OrderedConsumerConfig{FilterSubjects: []string{"pricewatch.*.trade.*"}})
	if err != nil {
		return err
	}
	messages, err := consumer.Messages()
	if err != nil {
		return err
	}
	defer messages.Stop()

	volume := map[string]feeds.Decimal{}
	for range count {
		msg, err := messages.Next(jetstream.NextContext(ctx))
		if err != nil {
			return err
		}
		event, err := feeds.ParseEvent(msg.Data())
		if err != nil {
			return err
		}
		if t, ok := event.(feeds.Trade); ok {
			if t.Gap != nil {
				fmt.Fprintf(out, "%s: trades may be missing (%s), so the volume starts again\n", t.Symbol, t.Gap)
				delete(volume, msg.Subject())
			}
			volume[msg.Subject()] = volume[msg.Subject()].Add(t.Size)
			fmt.Fprintf(out, "%s %s: %s at %s, volume %s\n", t.Venue, t.Symbol, t.Size, t.Price, volume[msg.Subject()])
		}
	}
	return nil
}
