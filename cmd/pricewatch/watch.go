package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

// watchFlags belong to the commands that connect.
type watchFlags struct {
	outputFlags
	depth           int
	interval        intervalFlag
	staleAfter      time.Duration
	record, metrics string
	client          stream.Options
}

func (w *watchFlags) addFlags(cmd *cobra.Command) {
	w.outputFlags.addFlags(cmd)
	f := cmd.Flags()
	f.IntVar(&w.depth, "depth", feeds.DefaultDepth, "book levels a side")
	f.DurationVar(&w.staleAfter, "stale-after", 0, "reconnect when a topic has had no data for this long (default: by topic; negative: never)")
	f.IntVar(&w.client.Connections, "connections", 1, "redundant connections, merged into one stream")
	f.StringVar(&w.metrics, "metrics", "", "serve /metrics and /healthz on `ADDR`, such as 127.0.0.1:9100")
}

func (w *watchFlags) check(cmd *cobra.Command) error {
	switch {
	case w.depth < 1 || w.depth > feeds.MaxDepth:
		return usagef("--depth must be from 1 to %d", feeds.MaxDepth)
	case w.client.Connections < 1 || w.client.Connections > stream.MaxConnections:
		return usagef("--connections must be from 1 to %d", stream.MaxConnections)
	case w.client.Heartbeat < 0 || w.client.Lifetime < 0 || w.client.MaxFrameSize < 0:
		return usagef("--heartbeat, --lifetime and --max-frame-size cannot be negative")
	}
	if !cmd.Flags().Changed("depth") {
		w.depth = 0 // deltas then follow the whole book
	}
	return nil
}

func (a *app) watchCommand() *cobra.Command {
	var flags watchFlags
	cmd := &cobra.Command{
		Use:   "watch VENUE TOPIC...",
		Short: "Stream events to stdout",
		Long: "Stream events to stdout.\n\n" +
			"A TOPIC is KIND[:SYMBOL[,SYMBOL...]]. The kinds are ticker, quotes, trades, book, deltas,\n" +
			"candles, funding, orders, fills, positions, balances and raw. No symbol means all, where\n" +
			"the venue has that. An event with a gap follows any possible loss.",
		Example: "  pricewatch watch binance trades:BTCUSDT\n" +
			"  pricewatch watch edgex book:BTCUSDC trades:30000002 --format table\n" +
			"  pricewatch watch spiral trades:BTCUSDT,ETHBTC orders --env-file .env\n" +
			"  pricewatch watch oracle ticker:btc-usd --interval 2s --url wss://oracle.example.com",
		Args:              needs(2, 1+maxTopics),
		ValidArgsFunction: completeArgs(true),
		RunE: func(cmd *cobra.Command, args []string) error {
			info, err := findVenue(args[0])
			if err != nil {
				return err
			}
			if err := flags.check(cmd); err != nil {
				return err
			}
			topics, err := parseTopics(info, args[1:], flags.depth, time.Duration(flags.interval))
			if err != nil {
				return err
			}
			v := info.open(a.settings, info.credentials())
			if err := v.Spec().Err; err != nil {
				return err
			}
			return a.watch(cmd.Context(), flags, []source{{v, topics}}, nil)
		},
	}
	flags.addFlags(cmd)
	f := cmd.Flags()
	f.Var(&flags.interval, "interval", "a candle's period (default 1m), or Oracle's frequency")
	f.StringVar(&flags.record, "record", "", "record the traffic to a new `FILE`, with gzip if it ends in .gz")
	f.DurationVar(&flags.client.Heartbeat, "heartbeat", 5*time.Second, "ping a quiet venue this often; three times that of silence is a dead connection")
	f.DurationVar(&flags.client.Lifetime, "lifetime", 0, "hand each connection over to a new one before this age")
	f.IntVar(&flags.client.MaxFrameSize, "max-frame-size", 16<<20, "the largest frame, in `BYTES`")
	f.BoolVar(&flags.client.Compression, "compression", false, "offer permessage-deflate")
	return cmd
}
