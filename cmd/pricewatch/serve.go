package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/testserver"
)

// rotateFault is the one fault that is a method of the fake.
const rotateFault = "rotate"

type serveFlags struct {
	testserver.Options
	refusal  testserver.Refusal
	faults   []string
	replay   string
	speed    speedFlag
	duration time.Duration
}

func faultNames() []string {
	names := []string{rotateFault}
	for _, f := range testserver.Faults() {
		names = append(names, string(f))
	}
	return names
}

func (a *app) serveCommand() *cobra.Command {
	flags := serveFlags{speed: 1}
	cmd := &cobra.Command{
		Use:   "serve VENUE",
		Short: "Run a fake venue, with faults on demand, for bots in any language",
		Long: "Run a fake venue and print its URL.\n\n" +
			"It accepts the credentials in the venue's PRICEWATCH_ variables, or else the test ones in\n" +
			"docs/testing.md. The fake Oracle also reads AUTH_API_KEYS and AUTH_TIMESTAMP_SKEW_MS.\n\n" +
			"The faults are: " + strings.Join(faultNames(), ", ") + ".",
		Example: "  pricewatch serve spiral --fault drop=10s --fault skip-update=3s\n" +
			"  pricewatch serve oracle --clock-skew 5m\n  pricewatch serve binance --replay day.jsonl.gz",
		Args:              needs(1, 1),
		ValidArgsFunction: completeArgs(false),
		RunE: func(cmd *cobra.Command, args []string) error {
			info, err := findVenue(args[0])
			if err != nil {
				return err
			}
			return a.serve(cmd.Context(), info, flags)
		},
	}
	f, r := cmd.Flags(), &flags.Rules
	f.StringVar(&flags.Listen, "listen", "127.0.0.1:9000", "the `ADDR` to listen on")
	f.DurationVar(&flags.duration, "duration", 0, "stop after this long")
	f.DurationVar(&flags.Interval, "interval", 200*time.Millisecond, "how often the market moves")
	f.Uint64Var(&flags.Seed, "seed", 0, "picks the market's prices")
	f.StringSliceVar(&flags.Symbols, "symbols", nil, "the symbols to list")
	f.StringVar(&flags.replay, "replay", "", "serve the recording in `FILE` in place of a market")
	f.Var(&flags.speed, "speed", speedUsage)
	f.StringArrayVar(&flags.faults, "fault", nil, "`NAME=EVERY` injects a fault that often; may be repeated")
	f.IntVar(&flags.refusal.Times, "refuse", 0, "refuse the first `N` upgrades and requests, or all if negative")
	f.IntVar(&flags.refusal.Status, "refuse-status", 503, "with this HTTP status")
	f.DurationVar(&flags.refusal.RetryAfter, "retry-after", 0, "and this Retry-After")
	f.BoolVar(&flags.refusal.AsDate, "retry-after-date", false, "written as a date")
	f.DurationVar(&r.ClockSkew, "clock-skew", 0, "run the venue's clock this far ahead")
	f.BoolVar(&r.UndatedUpgrades, "undated-upgrades", false, "answer an upgrade with no Date header")
	f.DurationVar(&r.ClockWindow, "clock-window", 0, "accept a signed time only within this")
	f.DurationVar(&r.LoginDelay, "login-delay", 0, "ack a login this late, or never if negative")
	f.DurationVar(&r.PingInterval, "ping-interval", 0, "ping this often")
	f.DurationVar(&r.IdleLimit, "idle-limit", 0, "cut a client that skips the heartbeat for this long")
	f.DurationVar(&r.Lifetime, "lifetime", 0, "cut each connection at this age")
	f.DurationVar(&r.TokenLifetime, "token-lifetime", 0, "let a JWT last this long")
	f.IntVar(&r.MaxConnections, "max-connections", 0, "refuse connections beyond `N`")
	f.DurationVar(&r.Linger, "linger", 0, "hold an ended connection's place for this long")
	f.IntVar(&r.MessagesPerSecond, "messages-per-second", 0, "cut a client that sends more than `N`")
	f.IntVar(&r.TopicsPerFrame, "topics-per-frame", 0, "refuse a subscribe to more than `N`")
	f.IntVar(&r.TopicsPerSocket, "topics-per-socket", 0, "refuse topics beyond `N` on a socket")
	f.StringSliceVar(&r.Delisted, "delist", nil, "refuse these symbols")
	f.StringSliceVar(&r.Halted, "halted", nil, "binance: list these symbols as BREAK, and send no data for them")
	f.BoolVar(&r.CloseAtOnce, "close-at-once", false, "accept each connection and close it")
	f.BoolVar(&r.Silent, "silent", false, "send no data, but answer pings")
	f.BoolVar(&r.EchoCredentials, "echo-credentials", false, "repeat the credentials in each refusal")
	f.IntVar(&r.ReplayTrades, "replay-trades", 0, "edgex: send `N` past trades on subscribe (default 50; negative: none)")
	f.BoolVar(&r.NoSnapshots, "no-snapshots", false, "spiral: send no book snapshot on the stream")
	f.BoolVar(&r.OddJSON, "odd-json", false, "write frames with exponents, nulls, new keys and another order")
	f.IntVar(&r.Padding, "padding", 0, "add this many `BYTES` to each data frame, up to 64 MiB")
	f.BoolVar(&r.Compression, "compression", false, "accept permessage-deflate")
	completeFlag(cmd, "fault", faultNames()...)
	return cmd
}

func (a *app) serve(ctx context.Context, info venueInfo, flags serveFlags) error {
	schedule := map[string]time.Duration{}
	for _, fault := range flags.faults {
		name, period, _ := strings.Cut(fault, "=")
		if !slices.Contains(faultNames(), name) {
			return usagef("--fault: unknown fault %.40q%s; the faults are %s", name, text.Suggest(name, faultNames()), strings.Join(faultNames(), ", "))
		}
		schedule[name], _ = time.ParseDuration(period)
		if schedule[name] <= 0 {
			return usagef("--fault needs a period, as in --fault %s=10s", name)
		}
	}
	if flags.Rules.Padding > 64<<20 {
		return usagef("--padding is over the limit of 64 MiB")
	}
	if err := flags.readEnvironment(ctx, info); err != nil {
		return err
	}
	fake, closeFile, err := flags.start(info)
	if err != nil {
		return usageError{err}
	}
	defer closeFile()
	defer fake.Close()
	fake.Refuse(flags.refusal)
	if err := a.print([]byte(fake.URL + "\n")); err != nil {
		return err
	}
	a.log.Info("serving a fake", "venue", info.name, "url", fake.URL, "test_credentials", flags.Credentials.IsZero() && flags.APIKeys == nil)

	var wg sync.WaitGroup
	defer wg.Wait()
	if flags.duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, flags.duration)
		defer cancel()
	}
	for name, period := range schedule {
		wg.Go(func() {
			for reconnect.Sleep(ctx, period) == nil {
				a.log.Info("fault", "name", name)
				if name == rotateFault {
					fake.Rotate()
				} else {
					fake.Inject(testserver.Fault(name))
				}
			}
		})
	}
	if flags.replay != "" {
		if err := fake.Played(ctx); ctx.Err() == nil {
			a.log.Info("the recording has ended", "err", err)
		}
	}
	<-ctx.Done()
	return nil
}

func (f *serveFlags) readEnvironment(ctx context.Context, info venueInfo) (err error) {
	f.Credentials, err = info.credentials().Credentials(ctx)
	if err == nil && !f.Credentials.IsZero() {
		err = f.Credentials.Require(info.fields...)
	}
	if testserver.Venue(info.name) != testserver.Oracle {
		return err
	}
	if keys, set := os.LookupEnv("AUTH_API_KEYS"); set {
		f.APIKeys = &keys
	}
	if skew := os.Getenv("AUTH_TIMESTAMP_SKEW_MS"); skew != "" && f.Rules.ClockWindow == 0 {
		ms, err := strconv.ParseUint(skew, 10, 31)
		f.Rules.ClockWindow = time.Duration(ms) * time.Millisecond
		if err != nil {
			return usagef("AUTH_TIMESTAMP_SKEW_MS must be whole milliseconds")
		}
	}
	return err
}

func (f *serveFlags) start(info venueInfo) (fake *testserver.Server, closeFile func(), err error) {
	if f.replay == "" {
		fake, err = testserver.Start(testserver.Venue(info.name), &f.Options)
		if err != nil {
			err = fmt.Errorf("%w (see --listen and the venue's variables)", err)
		}
		return fake, func() {}, err
	}
	file, err := os.Open(f.replay)
	if err != nil {
		return nil, nil, fmt.Errorf("--replay: %w", err)
	}
	fake, err = testserver.Replay(file, float64(f.speed), &f.Options)
	if err == nil && string(fake.Venue) != info.name {
		err = fmt.Errorf("it is a recording of %s, so serve that", fake.Venue)
		_ = fake.Close()
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, fmt.Errorf("--replay %s: %w", f.replay, err)
	}
	return fake, func() { _ = file.Close() }, nil
}
