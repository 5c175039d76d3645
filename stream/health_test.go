package stream_test

import (
	"errors"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

func TestAnUnreadableFrameMakesItsSymbolStaleAtOnce(t *testing.T) {
	renamed := map[venueKind]string{
		{ts.Binance, feeds.KindTicker}: `{"stream":"btcusdt@ticker","data":{"s":"BTCUSDT","last":"2"}}`,
		{ts.Binance, feeds.KindQuote}:  `{"stream":"btcusdt@bookTicker","data":{"s":"BTCUSDT","u":2,"bid":"2","ask":"3"}}`,
		{ts.Binance, feeds.KindTrade}:  `{"stream":"btcusdt@trade","data":{"s":"BTCUSDT","t":2,"price":"2","q":"1"}}`,
		{ts.Spiral, feeds.KindTicker}:  `{"event":"ticker","data":{"symbol":"BTCUSDT","last":"2"}}`,
		{ts.Oracle, feeds.KindTicker}:  `{"type":"price_update","data":{"symbol":"BTC-USD","last":2}}`,
		{ts.Fuze, feeds.KindQuote}:     `{"method":"quote_request","response":{"code":200,"data":{"symbol":"ETH_AED","buy":2,"sell":3}}}`,
		{ts.EdgeX, feeds.KindFunding}:  `{"type":"quote-event","channel":"fundingRate.30000001","content":{"data":[{"contractId":"30000001","rate":"2"}]}}`,
	}
	eachKind(t, slices.Collect(maps.Keys(renamed)), func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		o := r.observe(kind, stream.SubscribeOptions{StaleAfter: -1}, r.symbol)
		o.deliver(r.symbol, 1)
		r.fake.PushFrame([]byte(renamed[venueKind{v, kind}]))
		o.awaitStale(r.symbol, stream.ReasonUndecodable)
		o.publish(r.symbol, 3)
		o.expect(3, feeds.CauseUndecodable)
		o.awaitLive()
	})
}

func TestAFrameThatIsNotJSONMakesEveryChannelOfItsSocketStale(t *testing.T) {
	each(t, []ts.Venue{ts.Binance, ts.Spiral, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		o := r.observe(feeds.KindTicker, everyEvent, r.symbol, r.other)
		r.fake.Inject(ts.Garble)
		o.awaitStale(r.symbol, stream.ReasonUndecodable)
		o.awaitStale(r.other, stream.ReasonUndecodable)
		o.deliver(r.symbol, 1)
		if !o.stateOf(r.symbol).Live || o.stateOf(r.other).Live {
			t.Errorf("got %+v, want only %s stale", o.state(), r.other)
		}
	})
}

func TestASilentTopicLeavesItsSocketAloneWhileNoOtherCanBeHad(t *testing.T) {
	each(t, []ts.Venue{ts.Binance, ts.Spiral, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		var dials atomic.Int32
		newStage(r, staging{intercept: func(w http.ResponseWriter, request *http.Request) bool {
			if !isUpgrade(request) {
				return false
			}
			dial := dials.Add(1)
			if dial > 1 {
				w.Header().Set("Retry-After", "120")
				w.WriteHeader(http.StatusTooManyRequests)
			}
			return dial > 1
		}})
		busy := r.observe(feeds.KindTrade, everyEvent, r.symbol)
		r.observe(feeds.KindTicker, stream.SubscribeOptions{StaleAfter: 50 * time.Millisecond}, r.other)
		r.logged("HTTP 429")
		for n := 1; n <= 20; n++ {
			busy.publish(r.symbol, n)
			busy.expect(n, "")
		}
		if state := busy.state(); !state.Live {
			t.Errorf("the busy topic is %+v", state)
		}
	})
}

func TestATopicThatIsSilentOnConnectionsOfDifferentAgesIsStale(t *testing.T) {
	const staleAfter = 400 * time.Millisecond
	each(t, []ts.Venue{ts.Binance, ts.Spiral, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		var dials atomic.Int32
		slowSecondDial := func(_ http.ResponseWriter, request *http.Request) bool {
			if !isUpgrade(request) {
				return false
			}
			dial := dials.Add(1)
			if dial == 2 {
				_ = reconnect.Sleep(request.Context(), staleAfter/2)
			}
			return false
		}
		newStage(r, staging{intercept: slowSecondDial, client: stream.Options{Connections: 2}})
		o := r.observe(feeds.KindTicker, stream.SubscribeOptions{StaleAfter: staleAfter}, r.symbol)
		if state := o.awaitStale(r.symbol, stream.ReasonSilent); !errors.Is(state.Err, stream.ErrSilent) {
			t.Errorf("got %v, want ErrSilent", state.Err)
		}
	})
}

func TestASymbolThatStopsOnABusyChannelIsStale(t *testing.T) {
	pairs := append(onVenues(feeds.KindQuote, ts.EdgeX, ts.EdgeXV1), venueKind{ts.Fuze, feeds.KindTicker})
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		wanted, _, _ := strings.Cut(r.symbol, "_") // Fuze's tickers are of assets
		o := r.observe(kind, stream.SubscribeOptions{StaleAfter: 300 * time.Millisecond}, wanted)
		o.publish(r.symbol, 1)
		o.publishUntil("the topic is stale", r.other, 2, func() bool { return !o.state().Live })
		o.publishUntil("it is stale as silent", r.other, 1e6, func() bool { return o.stateOf(wanted).Reason == stream.ReasonSilent })
		o.publishUntil("it is live again", r.symbol, 2e6, func() bool { return o.state().Live })
	})
}

func TestASilentSymbolOfATopicOfAllShowsOnlyInItsOwnState(t *testing.T) {
	each(t, []ts.Venue{ts.Oracle, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		o := r.observe(feeds.KindTicker, stream.SubscribeOptions{StaleAfter: 500 * time.Millisecond})
		o.deliver(r.symbol, 1)
		o.publishUntil("one symbol is silent, and the topic live", r.other, 2, func() bool {
			return o.stateOf(r.symbol).Reason == stream.ReasonSilent && o.state().Live
		})
	})
}

// block subscribes to trades with a consumer that reads none, and overfills its buffer.
func (r *rig) block(trades int) *observer {
	r.Helper()
	o := r.observe(feeds.KindTrade, stream.SubscribeOptions{Overflow: stream.Block, Buffer: 2}, r.symbol)
	for n := 1; n <= trades; n++ {
		o.publish(r.symbol, n)
	}
	return o
}

func TestABlockedSocketMakesItsOtherTopicsStaleUntilItIsRead(t *testing.T) {
	pairs := slices.Concat(onVenues(feeds.KindBook, ts.Binance, ts.EdgeX), onVenues(feeds.KindTicker, ts.Binance, ts.Spiral))
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		o := r.observe(kind, everyEvent, r.other)
		held := o.deliver(r.other, 1)
		blocker := r.block(100)
		o.awaitStale(r.other, stream.ReasonBlocked)
		if o.fresh(held, time.Hour) {
			t.Error("a value from a blocked socket is fresh")
		}
		blocker.readTo(100)
		o.awaitLive()
	})
}

func TestABookIsStaleWhenItsBlockedSocketDies(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		o := r.observe(feeds.KindBook, everyEvent, r.other)
		o.deliver(r.other, 1)
		r.block(100)
		r.until("the buffer is full", func() bool { return r.client.Stats().Subscriptions[1].Backlog >= 2 })
		r.fake.Refuse(ts.Refusal{Times: -1, Status: http.StatusBadGateway})
		r.fake.Inject(ts.Drop)
		r.until("the book is stale", func() bool { return !o.state().Live })
	})
}

func TestSubscribeOnABlockedSocketReturnsAStaleSubscription(t *testing.T) {
	each(t, []ts.Venue{ts.Binance, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{client: stream.Options{Timeout: 2 * time.Second}})
		blocker := r.block(100)
		r.until("the buffer is full", func() bool { return r.client.Stats().Subscriptions[0].Backlog >= 2 })
		o := r.observe(feeds.KindTicker, everyEvent, r.other)
		if state := o.state(); state.Live {
			t.Errorf("got %+v, want it stale", state)
		}
		blocker.readTo(100)
		o.awaitLive()
	})
}

var timedKinds = slices.Concat(
	onVenues(feeds.KindTicker, ts.Binance, ts.Spiral), onVenues(feeds.KindTrade, ts.Binance, ts.Spiral, ts.EdgeX), onVenues(feeds.KindQuote, ts.EdgeX),
)

// publishAged publishes event n with a venue time that far in the past, and expects it with no gap.
func (o *observer) publishAged(n int, age time.Duration) feeds.Event {
	o.Helper()
	o.push(numberedEvent(o.kind, feeds.Header{Symbol: o.symbol, Time: time.Now().Add(-age)}, n))
	return o.expect(n, "")
}

func TestLateDataIsDeliveredButStale(t *testing.T) {
	warning := regexp.MustCompile(`level=WARN.*(late|lag|behind)`)
	eachKind(t, timedKinds, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		o := r.observe(kind, everyEvent, r.symbol)
		late := o.publishAged(1, 5*time.Minute)
		o.awaitStale(r.symbol, stream.ReasonLate)
		if o.fresh(late, time.Hour) {
			t.Error("a late event is fresh")
		}
		if lag := r.client.Stats().Subscriptions[0].Lag; lag < 4*time.Minute || lag > 8*time.Minute {
			t.Errorf("the lag is %v, want about 5m", lag)
		}
		r.until("it has warned", func() bool { return warning.MatchString(r.logs.String()) })
		o.publishAged(2, 0)
		o.awaitLive()
	})
}

func TestOldTimesThatAreNoLagLeaveASymbolLive(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ age, maxLag, skew time.Duration }{
		"within MaxLag":         {age: 5 * time.Minute, maxLag: 10 * time.Minute},
		"no MaxLag":             {age: 5 * time.Minute, maxLag: -1},
		"a replay of past data": {age: time.Hour},
		"a slow venue clock":    {age: 5 * time.Minute, skew: -5 * time.Minute, maxLag: 3 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, ts.Binance, setup{fake: ts.Options{Rules: ts.Rules{ClockSkew: c.skew}}})
			o := r.observe(feeds.KindTicker, stream.SubscribeOptions{MaxLag: c.maxLag}, r.symbol)
			o.publishAged(1, c.age)
			o.publishAged(2, c.age)
			if state := o.state(); !state.Live {
				t.Errorf("got %+v", state)
			}
		})
	}
}

func TestAHaltedSymbolIsStaleUntilItTrades(t *testing.T) {
	pairs := []venueKind{{ts.Binance, feeds.KindBook}, {ts.Binance, feeds.KindTicker}}
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		r.fake.SetReply("/api/v3/exchangeInfo", http.StatusOK,
			`{"symbols":[{"symbol":"BTCUSDT","status":"BREAK","baseAsset":"BTC","quoteAsset":"USDT","filters":[]}]}`)
		o := r.observe(kind, everyEvent, r.symbol)
		if kind == feeds.KindBook {
			o.next()
		}
		if state := o.awaitStale(r.symbol, stream.ReasonHalted); !strings.Contains(state.Err.Error(), "BREAK") {
			t.Errorf("%q does not name the status", state.Err)
		}
		o.deliver(r.symbol, 1)
		o.awaitLive()
	})
}
