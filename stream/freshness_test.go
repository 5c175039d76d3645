package stream_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// expectCurrent checks an event in both of the documented ways.
func (o *observer) expectCurrent(e feeds.Event) {
	o.Helper()
	h := e.Meta()
	if state := o.state(); !state.Live || h.Received.Before(state.Since) {
		o.Errorf("%s, received at %v, fails the check against %+v", h.Symbol, h.Received, state)
	}
	if !o.fresh(e, time.Hour) {
		o.Errorf("%s is not fresh", h.Symbol)
	}
}

func TestTheFirstValueOfEachOfSeveralBooksIsCurrent(t *testing.T) {
	eachKind(t, append(onVenues(feeds.KindBook, bookVenues...), venueKind{ts.EdgeX, feeds.KindDelta}), func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		names := madeUpSymbols(5)
		r := newRig(t, v, setup{fake: ts.Options{Symbols: names}})
		o := r.observe(kind, stream.SubscribeOptions{}, names...)
		var books []feeds.Event
		for range names {
			books = append(books, o.next())
		}
		o.awaitLive()
		for _, book := range books {
			o.expectCurrent(book)
		}
	})
}

func TestWhatALateSubscriberIsGivenIsCurrent(t *testing.T) {
	pairs := slices.Concat(
		onVenues(feeds.KindPosition, ts.EdgeX), onVenues(feeds.KindOrder, ts.EdgeX, ts.Spiral), onVenues(feeds.KindBalance, ts.EdgeX, ts.Spiral),
		onVenues(feeds.KindTicker, ts.Binance, ts.Oracle), onVenues(feeds.KindBook, ts.Binance, ts.EdgeX),
	)
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		symbol := r.symbolFor(kind)
		r.observe(kind, everyEvent, symbol).deliver(symbol, 1)
		late := r.observe(kind, everyEvent, symbol)
		late.expectCurrent(late.expect(1, ""))
	})
}

func TestStateOfTakesASymbolInAnySpelling(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.EdgeX, setup{})
	const contractID = "30000001"
	o := r.observe(feeds.KindTicker, everyEvent, contractID, "ethusdc")
	for _, symbol := range []string{contractID, "BTCUSDC", "btcusdc", "ethusdc", "ETHUSDC", "EthUsdc"} {
		if state := o.stateOf(symbol); !state.Live || state.Reason != "" || state.Err != nil {
			t.Errorf("%s is %+v, want it live", symbol, state)
		}
	}
	if state := o.stateOf("SOLUSDC"); state.Live || state.Reason != stream.ReasonNotInTopic {
		t.Errorf("a symbol of no topic is %+v", state)
	}
}

func TestStateOfTakesEachOfTwoSpellingsInATopic(t *testing.T) {
	r := newRig(t, ts.EdgeX, setup{})
	sub := subscribe(r, feeds.Trades("BTCUSDC", "30000001"), nil)
	if state := sub.StateOf("30000001"); !state.Live {
		t.Errorf("got %+v", state)
	}
}

func TestAClosedSubscriptionSaysSoAndHasNothingFresh(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	o := r.observe(feeds.KindTicker, everyEvent, r.symbol)
	last := o.deliver(r.symbol, 1)
	r.must(o.close())
	for _, state := range []stream.State{o.state(), o.stateOf(r.symbol)} {
		if state.Live || state.Reason != stream.ReasonClosed || !errors.Is(state.Err, stream.ErrClosed) {
			t.Errorf("got %+v", state)
		}
	}
	if o.fresh(last, time.Hour) {
		t.Error("its last event is fresh")
	}
}

func TestASubscriptionIsConnectingUntilItsAck(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	s := newStage(r, staging{sockets: true})
	r.observe(feeds.KindTrade, everyEvent, r.other)
	p := s.peer(0, 1)
	p.holdAcks()
	confirmed := subscribeLater(r, feeds.Tickers(r.symbol))
	s.peer(0, 2)
	if state := r.client.Stats().Subscriptions[1].State; state.Live || state.Reason != stream.ReasonConnecting {
		t.Errorf("before the ack it is %+v", state)
	}
	p.releaseAcks()
	if state := confirmed().State(); !state.Live {
		t.Errorf("after the ack it is %+v", state)
	}
}

// cutOff drops the connection, and lets the client back once the symbol shows that.
func (o *observer) cutOff(symbol string) {
	o.Helper()
	subscriptions := o.fake.Stats().Subscriptions
	o.shutOut(func() { o.awaitStale(symbol, stream.ReasonDisconnected) })
	o.awaitSubscriptions(subscriptions)
}

func TestAfterALossEachSymbolIsStaleUntilItsNextValue(t *testing.T) {
	pairs := slices.Concat(
		onVenues(feeds.KindTicker, ts.Binance, ts.Spiral, ts.EdgeX), onVenues(feeds.KindQuote, ts.Binance, ts.EdgeX), onVenues(feeds.KindFunding, ts.EdgeX),
	)
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		o := r.observe(kind, everyEvent, r.symbol, r.other)
		before := o.deliver(r.symbol, 1)
		o.deliver(r.other, 2)
		o.cutOff(r.symbol)
		o.awaitStale(r.symbol, stream.ReasonSyncing)
		o.awaitStale(r.other, stream.ReasonSyncing)

		after := o.deliver(r.symbol, 3)
		if state := o.state(); state.Live || state.Reason != stream.ReasonSyncing || !slices.Equal(state.Symbols, []string{r.other}) {
			t.Errorf("got %+v, want only %s stale", state, r.other)
		}
		if !o.stateOf(r.symbol).Live || !o.fresh(after, time.Hour) {
			t.Errorf("with a new value, %s is %+v or not fresh", r.symbol, o.stateOf(r.symbol))
		}
		o.deliver(r.other, 4)
		o.awaitLive()
		if o.fresh(before, time.Hour) || !before.Meta().Received.Before(o.state().Since) {
			t.Error("a value from before the loss passes as current")
		}
	})
}

func TestTradesAreLiveAgainAtTheAckButEarlierOnesAreNotFresh(t *testing.T) {
	each(t, []ts.Venue{ts.Binance, ts.Spiral}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		o := r.observe(feeds.KindTrade, everyEvent, r.symbol)
		before := o.deliver(r.symbol, 1)
		o.cutOff(r.symbol)
		o.awaitLive()
		if o.fresh(before, time.Hour) || !before.Meta().Received.Before(o.state().Since) {
			t.Error("a trade from before the loss passes as current")
		}
		o.publish(r.symbol, 2)
		o.expectCurrent(o.expect(2, feeds.CauseReconnect))
	})
}

func TestATopicOfAllSymbolsIsStaleWhileOneThatItHasSeenIs(t *testing.T) {
	each(t, []ts.Venue{ts.Oracle, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		o := r.observe(feeds.KindTicker, everyEvent)
		o.deliver(r.symbol, 1)
		o.deliver(r.other, 2)
		r.reconnect(ts.Drop)
		o.deliver(r.symbol, 3)
		if state := o.state(); state.Live || !o.stateOf(r.symbol).Live {
			t.Errorf("got %+v, want only %s stale", state, r.other)
		}
		o.deliver(r.other, 4)
		o.awaitLive()
	})
}

func TestFreshNeedsTheVenueToHaveBeenHeardWithinMaxAge(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{client: stream.Options{Heartbeat: time.Hour}})
	o := r.observe(feeds.KindTicker, everyEvent, r.symbol)
	newest := o.deliver(r.symbol, 1)
	r.until("the value is no longer fresh", func() bool { return !o.fresh(newest, 10*time.Millisecond) })
	o.expectCurrent(newest)
}

func TestAnOldEventIsFreshOnlyWhileItIsItsSymbolsNewest(t *testing.T) {
	t.Parallel()
	const maxAge = 200 * time.Millisecond
	r := newRig(t, ts.Binance, setup{})
	o := r.observe(feeds.KindTicker, everyEvent, r.symbol, r.other)
	replaced := o.deliver(r.symbol, 1)
	r.until("the clock has moved", func() bool { return time.Since(replaced.Meta().Received) > time.Millisecond })
	newest := o.deliver(r.symbol, 2)
	if !o.fresh(replaced, time.Hour) {
		t.Error("a replaced value that is younger than maxAge is not fresh")
	}
	o.publishUntil("only the newest is fresh", r.other, 3, func() bool {
		bothAreOld := time.Since(newest.Meta().Received) > maxAge
		return bothAreOld && !o.fresh(replaced, maxAge) && o.fresh(newest, maxAge)
	})
}

func TestAPongKeepsAQuietSymbolsNewestValueFresh(t *testing.T) {
	t.Parallel()
	const maxAge = 500 * time.Millisecond
	r := newRig(t, ts.Binance, setup{client: stream.Options{Heartbeat: 2 * maxAge}})
	o := r.observe(feeds.KindTicker, everyEvent, r.symbol)
	newest := o.deliver(r.symbol, 1)
	r.until("an old value is fresh", func() bool { return time.Since(newest.Meta().Received) > maxAge && o.fresh(newest, maxAge) })
}

func TestAnEventIsNotFreshOnceALaterOneWasDropped(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	o := r.observe(feeds.KindTrade, stream.SubscribeOptions{Overflow: stream.Drop, Buffer: 4}, r.symbol)
	first := o.deliver(r.symbol, 1)
	for n := 2; n <= 50; n++ {
		o.publish(r.symbol, n)
	}
	r.until("trades are dropped", func() bool { return r.client.Stats().Drops > 0 })
	if o.fresh(first, time.Hour) {
		t.Error("it is fresh")
	}
}
