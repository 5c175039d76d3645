package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/testserver"
)

const (
	demoStep  = 400 * time.Millisecond
	demoPause = 2 * time.Second // between dropped connections
)

func (a *app) demoCommand() *cobra.Command {
	var flags watchFlags
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a fake of every venue, with no account and no network",
		Long: "Start a fake of every venue in this process and watch them all, authenticated.\n" +
			"Every few seconds a fake drops its connections. The client signs afresh, subscribes\n" +
			"again, and marks the next event with a gap.",
		Example: "  pricewatch demo\n  pricewatch demo --format table",
		Args:    needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := flags.check(cmd); err != nil {
				return err
			}
			if flags.depth == 0 && flags.format != "table" {
				flags.depth = 2 // so that a book fits on a line
			}
			var sources []source
			var fakes []*testserver.Server
			for i, info := range venues {
				fake, err := testserver.Start(testserver.Venue(info.name), &testserver.Options{Interval: demoStep, Seed: uint64(i)})
				if err != nil {
					return err
				}
				defer fake.Close()
				topics, err := parseTopics(info, info.demo, flags.depth, 0)
				if err != nil {
					return err
				}
				fakes, sources = append(fakes, fake), append(sources, source{info.open(settings{url: fake.URL}, fake), topics})
			}
			flags.client.Backoff.Healthy = demoPause
			return a.watch(cmd.Context(), flags, sources, func(ctx context.Context) { a.dropInTurn(ctx, fakes) })
		},
	}
	flags.addFlags(cmd)
	return cmd
}

// dropInTurn cuts two fakes' connections at a time, and reports how each saw the client return.
func (a *app) dropInTurn(ctx context.Context, fakes []*testserver.Server) {
	for i := 0; i%2 == 1 || reconnect.Sleep(ctx, demoPause) == nil; i++ {
		fake, log := fakes[i%len(fakes)], a.log.With("venue", venues[i%len(fakes)].name)
		before := fake.Stats()
		log.Info("demo: the fake drops its connections")
		fake.Inject(testserver.Drop)
		if fake.Await(ctx, func(s testserver.Stats) bool { return s.Subscriptions >= before.Subscriptions }) != nil {
			return
		}
		if after := fake.Stats(); after.Signatures > before.Signatures {
			log.Info("demo: the fake accepted a new signature or login", "accepted", after.Signatures, "reused", after.Reused)
		}
	}
}
