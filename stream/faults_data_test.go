package stream_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// away runs meanwhile while the client has no connection.
func (r *rig) away(meanwhile func()) {
	r.Helper()
	before := r.fake.Stats().Subscriptions
	r.shutOut(meanwhile)
	r.awaitSubscriptions(before)
}

// shutOut is away with no wait for the client's return.
func (r *rig) shutOut(meanwhile func()) {
	r.fake.Refuse(ts.Refusal{Times: -1, Status: 502})
	r.fake.Inject(ts.Drop)
	meanwhile()
	r.fake.Refuse(ts.Refusal{})
}

func TestWhatIsPublishedWhileAwayIsFlagged(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		p := r.probe()
		p.roundTrip(1)
		r.away(func() { r.push(p.event(2)) })
		p.roundTrip(3, feeds.CauseReconnect)
		p.roundTrip(4)
	})
}

func TestEachSymbolsFirstEventCarriesTheGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{})
	p := r.probe()
	p.roundTrip(1)
	r.reconnect(ts.Drop)
	p.roundTrip(2, feeds.CauseReconnect)
	other := feeds.Ticker{Header: feeds.Header{Symbol: r.other}, Price: price(3)}
	r.push(other, other)
	p.expect(3, feeds.CauseReconnect)
	p.expect(3)
}

func TestReplayedTradesAreNotNewAndFillTheHole(t *testing.T) {
	each(t, []ts.Venue{ts.EdgeX, ts.EdgeXV1}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{ReplayTrades: 4}}})
		event := func(n int) feeds.Event {
			e := trade(r.symbol, n)
			e.ID, e.Time = fmt.Sprintf("uuid-%x", n*7919%101), time.UnixMilli(1800000000000+int64(n/2))
			return e
		}
		r.push(event(1), event(2))
		p, err := startProbe(r.ctx, r, feeds.Trades(r.symbol), stream.SubscribeOptions{}, event)
		r.must(err)
		p.roundTrip(3)

		r.away(func() { r.push(event(4), event(5)) })
		p.expect(4)
		p.expect(5)
		r.reconnect(ts.Drop)
		p.roundTrip(6)

		r.away(func() { r.push(event(7), event(8), event(9), event(10), event(11)) })
		p.expect(8, feeds.CauseReconnect) // the replay no longer reaches back to 6
		p.expect(9)
	})
}

func TestARepeatedTradeIsDeliveredOnce(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		sub := subscribe(r, feeds.Trades(r.symbol), nil)
		first := trade(r.symbol, 1)
		first.ID, first.Time = "5", time.Now().Add(-time.Second)
		r.push(first, trade(r.symbol, 2), first, trade(r.symbol, 3))
		for n := 1; n <= 3; n++ {
			if got := next(r, sub); got.Price != price(n) || got.Gap != nil {
				t.Fatalf("got %+v, want trade %d", got, n)
			}
		}
	})
}

func TestLargeFramesAreDeliveredUpToTheLimit(t *testing.T) {
	each(t, typedVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{client: stream.Options{MaxFrameSize: 3 << 20}})
		p := r.probe()
		r.rules(ts.Rules{Padding: 2 << 20})
		p.roundTrip(1)
		r.rules(ts.Rules{Padding: 3 << 20})
		r.push(p.event(2))
		r.rules(ts.Rules{})
		r.await(func(s ts.Stats) bool {
			return s.Dials == 2 && s.Connections == 1 && s.Subscriptions == 1 && s.Subscribes == 2
		})
		p.roundTrip(3, feeds.CauseReconnect)
		r.logged("limit of 3 MiB")
	})
}

func TestACompressedFrameIsBoundedByItsInflatedSize(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{
		fake:   ts.Options{Rules: ts.Rules{Compression: true}},
		client: stream.Options{Compression: true, Backoff: reconnect.Policy{Initial: time.Hour, Max: time.Hour}},
	})
	p := r.probe()
	r.fake.PushFrame(make([]byte, 17<<20))
	r.until("the frame is refused", func() bool { return !p.state().Live })
	if err := p.state().Err; !errors.Is(err, feeds.ErrTooLarge) || !strings.Contains(err.Error(), "16 MiB") || r.fake.Stats().Dials != 1 {
		t.Errorf("got %v, want the default limit named and a wait before the next dial", err)
	}
}

func TestOddJSONGivesTheSameValues(t *testing.T) {
	each(t, typedVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{OddJSON: true}}})
		if everyKind(r); r.client.Stats().DecodeErrors != 0 {
			t.Error("a frame was refused")
		}
	})
}

func TestABrokenFrameIsCountedAndFlagged(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		r.fake.Inject(ts.HTML) // for the first upgrade or REST call
		p := r.passiveProbe()
		p.roundTrip(1)
		broken := []string{`{"data":[{"price":"1`, "<html></html>", "", "\x00", strings.Repeat("[", 1<<20), `{} {}`}
		for n, frame := range broken {
			r.fake.PushFrame([]byte(frame))
			p.roundTrip(n, feeds.CauseUndecodable)
		}
		p.roundTrip(9)
		r.logged("HTML")
		if s := r.client.Stats(); s.DecodeErrors != uint64(len(broken)) || s.Gaps != s.DecodeErrors || s.Reconnects != 0 {
			t.Errorf("want each counted and flagged on one connection: %+v", s)
		}
	})
}

func TestABadValueFlagsOnlyItsOwnChannel(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Spiral, setup{})
	a, b := subscribe(r, feeds.Trades(r.symbol), nil), subscribe(r, feeds.Trades(r.other), nil)
	for _, bad := range []string{`1e999999999`, `null`, `"NaN"`, `{}`} {
		r.fake.PushFrame([]byte(`{"event":"trade","data":{"id":1,"price":` + bad + `,"quantity":"1","symbol":"BTCUSDT"}}`))
		r.fake.PushFrame([]byte(`{"event":"news","data":{"symbol":"ETHBTC"}}`))
		r.push(trade(r.symbol, 1), trade(r.other, 2))
		if x, y := next(r, a), next(r, b); x.Price != price(1) || cause(x) != feeds.CauseUndecodable || y.Gap != nil {
			t.Errorf("after the price %s: %+v and %+v", bad, x, y)
		}
	}
}

func TestAStalledConsumerGetsAnExactCountAndDelaysNobody(t *testing.T) {
	t.Parallel()
	const total = 3000
	r := newRig(t, ts.Spiral, setup{})
	slow := subscribe(r, feeds.Trades(r.symbol, r.other), &stream.SubscribeOptions{Buffer: 50})
	fast := subscribe(r, feeds.Trades(r.symbol, r.other), nil)
	for n := range total {
		r.push(trade(r.symbol, n), trade(r.other, n))
	}
	for range 2 * total {
		next(r, fast)
	}
	if s := r.client.Stats().Subscriptions[0]; s.Backlog > 51 || int(s.Drops)+s.Backlog != 2*total {
		t.Errorf("want a backlog of about 50, and the rest dropped: %+v", s)
	}
	for expected := map[string]int{}; expected[r.symbol] < total || expected[r.other] < total; {
		e := next(r, slow)
		if e.Gap != nil && e.Gap.Cause == feeds.CauseSlowConsumer {
			expected[e.Symbol] += int(e.Gap.Count)
		}
		if e.Price != price(expected[e.Symbol]) {
			t.Fatalf("got %s with gap %v, want trade %d", e.Price, e.Gap, expected[e.Symbol])
		}
		expected[e.Symbol]++
	}
}

func TestStateKeepsTheLatestValueAndPassesItsGapOn(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{})
	all := r.probe()
	latest := subscribe(r, feeds.Tickers(), &stream.SubscribeOptions{})
	r.reconnect(ts.Drop)
	all.roundTrip(0, feeds.CauseReconnect)
	for n := 1; n <= 100; n++ {
		all.roundTrip(n)
	}
	r.until("one value waits", func() bool { return r.client.Stats().Subscriptions[1].Backlog == 1 })
	if e := next(r, latest); e.Price != price(100) || cause(e) != feeds.CauseReconnect || e.Gap.Count != 0 || r.client.Stats().Drops != 0 {
		t.Errorf("got %s with gap %v, want the last price with the first one's gap", e.Price, e.Gap)
	}
}

func TestABlockingConsumerLosesNothing(t *testing.T) {
	r := newRig(t, ts.Binance, setup{client: stream.Options{Heartbeat: 150 * time.Millisecond}})
	p := r.probe(stream.SubscribeOptions{Overflow: stream.Block, Buffer: 4})
	for n := range 500 {
		r.push(p.event(n))
	}
	r.until("a dead peer would have been noticed", func() bool { return r.client.Stats().Subscriptions[0].Age > 600*time.Millisecond })
	if backlog := r.client.Stats().Subscriptions[0].Backlog; backlog > 5 {
		t.Errorf("the backlog is %d", backlog)
	}
	for n := range 500 {
		p.expect(n)
	}
}

func TestBlockingAVenueThatDiscardsEndsInAGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Spiral, setup{client: stream.Options{Heartbeat: 100 * time.Millisecond}})
	p := r.probe(stream.SubscribeOptions{Overflow: stream.Block, Buffer: 1})
	r.push(p.event(1), p.event(2), p.event(3))
	r.logged("discards what is not read")
}

func TestEventsBeforeAPermanentFailureAreStillDelivered(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{creds: auth.Credentials{Key: auth.NewSecret("test-key"), Secret: auth.NewSecret("test-secret")}})
	p := r.probe()
	for n := range 600 {
		r.push(p.event(n))
	}
	r.until("all are buffered", func() bool { return r.client.Stats().Subscriptions[0].Backlog == 600 })
	r.fake.Rotate()
	r.fake.Inject(ts.Drop)
	r.until("it has failed", func() bool { return len(r.client.Stats().Subscriptions) == 0 })
	for n := range 600 {
		p.expect(n)
	}
	if err := p.ended(); !errors.Is(err, auth.ErrRefused) {
		t.Errorf("ended with %v", err)
	}
}
