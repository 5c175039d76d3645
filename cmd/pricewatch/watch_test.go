package main

import (
	"encoding/json"
	"errors"
	"io"
	"math/big"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/capture"
	"github.com/pricewatch/pricewatch/internal/natstest"
	ts "github.com/pricewatch/pricewatch/testserver"
)

func (p *process) subscribed(fake *ts.Server, n int) {
	p.Helper()
	p.must(fake.Await(p.ctx, func(s ts.Stats) bool { return s.Subscriptions == n }))
}

func TestDemoShowsEveryVenueAndSurvivesADrop(t *testing.T) {
	t.Parallel()
	p := start(t, "demo")
	seen, gaps := map[string]bool{}, map[string]bool{}
	for len(seen) < len(venues) || !gaps["oracle"] || !gaps["spiral"] {
		h := p.event().Meta()
		seen[h.Venue], gaps[h.Venue] = true, gaps[h.Venue] || h.Gap != nil
	}
	p.must(p.cmd.Process.Signal(syscall.SIGTERM))
	p.exits(exitDone, "new signature or login venue=oracle accepted=2 reused=0")
}

func TestTheRealCaptureComesOutAsExactlyItsTrades(t *testing.T) {
	t.Parallel()
	c, err := capture.Load()
	if errors.Is(err, capture.ErrUnset) {
		t.Skip(err)
	}
	fake := ts.New(t, ts.Binance, nil)
	p := start(t, with(fake, "watch binance trades:BTCUSDT")...)
	p.must(err)
	p.subscribed(fake, 1)
	for _, frame := range c.Frames {
		fake.PushFrame(frame)
	}
	same := func(a, b string) bool {
		x, _ := new(big.Rat).SetString(a)
		y, _ := new(big.Rat).SetString(b)
		return x != nil && y != nil && x.Cmp(y) == 0
	}
	frames := c.Stream("btcusdt@trade")
	for _, frame := range frames {
		var want struct{ Data map[string]json.RawMessage }
		var got map[string]string
		p.must(errors.Join(json.Unmarshal(frame, &want), json.Unmarshal([]byte(p.line()), &got)))
		field := func(key string) string { return strings.Trim(string(want.Data[key]), `"`) }
		if got["id"] != field("t") || !same(got["price"], field("p")) || !same(got["size"], field("q")) || got["side"] == "sell" != (field("m") == "true") {
			t.Fatalf("got %v for %s", got, frame)
		}
	}
	p.must(p.cmd.Process.Signal(os.Interrupt))
	if rest := p.exits(exitDone); rest != "" || len(frames) != 9757 {
		t.Errorf("%d trades, and then %q", len(frames), rest)
	}
}

func TestFormatsAndCount(t *testing.T) {
	t.Parallel()
	fake := moving(t, ts.EdgeX)
	start(t, with(fake, "watch EdgeX Book:ethusdc TRADES:30000002,ETHUSDC orders --depth 1 --count 30")...).exits(exitDone,
		`^(\{"kind":"(book|trade|order)","venue":"edgex".*\}\n){30}\d\d:`, `"bids":\[\["[\d.]+","[\d.]+"\]\],`)
	start(t, with(fake, "watch edgex candles:BTCUSDC --count 2 --format csv")...).exits(exitDone, `^kind,venue,symbol,.*\n(candle,edgex,BTCUSDC,.*\n){2}\d\d:`)
	start(t, with(fake, "watch edgex quotes:BTCUSDC --count 1 --format text")...).exits(exitDone, `^[\d:.]+ edgex +quote +BTCUSDC +bid=6`)
}

func TestHowARunEnds(t *testing.T) {
	t.Parallel()
	fake := moving(t, ts.Spiral)
	start(t, with(fake, "watch spiral candles:BTCUSDT --interval 1d --duration 1500ms --format csv")...).exits(exitDone, "^kind,venue")
	start(t, with(fake, "watch spiral trades:BTCUSDT,ETHBTX")...).exits(exitFailed, `trades:ETHBTX: .*did you mean ETHBTC\?`)
	start(t, "watch", "spiral", "trades:A", "--duration", "300ms", "--url", "ws://127.0.0.1:1").exits(exitFailed, "never connected")

	closed := start(t, with(fake, "watch spiral trades:BTCUSDT")...)
	closed.line()
	closed.must(closed.pipe.Close())
	closed.exits(exitDone)

	args := with(fake, "watch spiral orders")
	fake.Rotate()
	start(t, args...).exits(exitCredentials, "credentials refused")
}

// Spiral signs whole seconds, so processes that follow each other closely send the same login.
func TestRunsWithinOneSecondShareASpiralKey(t *testing.T) {
	t.Parallel()
	fake := moving(t, ts.Spiral)
	for range 3 {
		start(t, with(fake, "watch spiral orders --count 1")...).exits(exitDone, `"kind":"order"`)
	}
}

func TestReplayPrintsWhatWatchPrintedEvenAfterAKill(t *testing.T) {
	t.Parallel()
	fake, path := ts.New(t, ts.Binance, nil), filepath.Join(t.TempDir(), "run.jsonl.gz")
	p := start(t, with(fake, "watch binance trades:BTCUSDT --record", path)...)
	p.subscribed(fake, 1)
	fake.Step(50)
	var live string
	for range 50 {
		live += p.line() + "\n"
	}
	p.until(func() bool { return start(t, "replay", path, "--speed", "max").exits(exitDone) == live })
	p.must(p.cmd.Process.Kill())
	if got := start(t, "replay", path, "--speed", "1000").exits(exitDone, "cut short"); got != live {
		t.Errorf("got\n%s\nwant\n%s", got, live)
	}
}

func TestHealthFailsWhileAFeedIsStale(t *testing.T) {
	t.Parallel()
	fake := moving(t, ts.Oracle)
	p := start(t, with(fake, "watch oracle ticker:btc-usd --metrics 127.0.0.1:0")...)
	p.line()
	go func() { _, _ = io.Copy(io.Discard, p.stdout) }()
	shows := func(path string, status int, text string) func() bool {
		return func() bool {
			got, body := p.get(path)
			return got == status && strings.Contains(body, text)
		}
	}
	p.until(shows("/healthz", http.StatusOK, "ok"))
	fake.Refuse(ts.Refusal{Times: -1})
	fake.Inject(ts.Drop)
	p.until(shows("/healthz", http.StatusServiceUnavailable, "ticker:btc-usd is stale"))
	p.until(shows("/metrics", http.StatusOK, `pricewatch_subscription_live{topic="ticker:btc-usd",venue="oracle"} 0`))
	fake.Refuse(ts.Refusal{})
	p.until(shows("/metrics", http.StatusOK, `pricewatch_reconnects_total{venue="oracle"} 1`))
}

func TestTwoRelaysDeliverEachTradeOnceThroughAKillAndABrokerRestart(t *testing.T) {
	t.Parallel()
	broker, fake := natstest.New(t), ts.New(t, ts.Binance, nil)
	args := with(fake, "watch binance trades:BTCUSDT --nats", broker.URL)
	killed, p := start(t, args...), start(t, args...)
	p.subscribed(fake, 2)
	const each = 100
	for _, upset := range []func(){func() { p.must(killed.cmd.Process.Kill()) }, broker.Stop, broker.Start} {
		fake.Step(each)
		upset()
		for range each {
			p.line()
		}
	}
	fake.Step(each)
	for range each {
		p.line()
	}
	p.until(func() bool { return len(broker.Messages()) >= 4*each })
	p.must(p.cmd.Process.Signal(os.Interrupt))
	p.exits(exitDone)
	for i, m := range broker.Messages() {
		e, err := feeds.ParseEvent(m.Data)
		if trade, _ := e.(feeds.Trade); err != nil || trade.ID != strconv.Itoa(9001+i) || i >= 4*each || m.Subject != "pricewatch.binance.trade.BTCUSDT" {
			t.Fatalf("message %d is %s %s", i, m.Subject, m.Data)
		}
	}
}
