package stream_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// stagedVenues are those whose trades and acks a stage can write.
var stagedVenues = []ts.Venue{ts.Binance, ts.Spiral}

// progressFrame is step 1 or 2 of one order or candle, or else step 3, which is the start of another.
func progressFrame(venue ts.Venue, step int, start, stamp time.Time) string {
	id, filled, status := 1+step/3, 0, "open"
	if step == 2 {
		filled, status = 1, "filled"
	}
	switch venue {
	case ts.Binance:
		opened := start.Truncate(time.Minute).Add(time.Duration(id-1) * time.Minute)
		return fmt.Sprintf(`{"stream":"btcusdt@kline_1m","data":{"E":%d,"s":"BTCUSDT","k":{"t":%d,"o":"1","h":"9","l":"1","c":"%s","v":"%d","n":%[4]d,"x":false}}}`,
			stamp.UnixMilli(), opened.UnixMilli(), price(step), step)
	case ts.Spiral:
		return fmt.Sprintf(`{"event":"order","data":{"id":%d,"symbol":"BTCUSDT","status":%q,"price":"%s","filled_quantity":"%d","update_time":%d}}`,
			id, status, price(step), filled, stamp.UnixMicro())
	default:
		return accountFrame("ORDER_UPDATE", stamp,
			fmt.Sprintf(`"order":[{"id":"%d","contractId":"30000001","status":%q,"price":"%s","cumMatchSize":"%d"}]`, id, strings.ToUpper(status), price(step), filled))
	}
}

func TestProgressThatEachConnectionStampsItselfComesOnce(t *testing.T) {
	pairs := append(onVenues(feeds.KindOrder, ts.EdgeX, ts.Spiral), venueKind{ts.Binance, feeds.KindCandle})
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r, start := newRig(t, v, setup{}), time.Now()
		plan, subscribes := staging{sockets: true, client: stream.Options{Connections: 2}}, 1
		if v == ts.EdgeX {
			plan.greeting, subscribes = []string{accountFrame("Snapshot", start, `"order":[]`)}, 0
		}
		s := newStage(r, plan)
		o := r.observe(kind, everyEvent, r.symbol)
		first, second := s.peer(0, subscribes), s.peer(1, subscribes)
		frame := func(step, milliseconds int) string {
			return progressFrame(v, step, start, start.Add(time.Duration(milliseconds)*time.Millisecond))
		}

		first.send(frame(1, 10), frame(2, 20))
		events := o.readTo(2)
		second.send(frame(1, 11), frame(2, 21), frame(3, 31))
		events = append(events, o.readTo(3)...)
		if got := numbersIn(events); !slices.Equal(got, []int{1, 2, 3}) {
			t.Errorf("got the steps %v, want each once", got)
		}
	})
}

func TestAReplayNeverBringsBackATradeThatWasFlaggedAsLost(t *testing.T) {
	each(t, edgeXVenues, func(t *testing.T, v ts.Venue) {
		r, start := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{ReplayTrades: -1}}}), time.Now()
		o := r.observe(feeds.KindTrade, everyEvent, r.symbol)
		publish := func(n int) {
			r.push(numberedEvent(feeds.KindTrade, feeds.Header{Symbol: r.symbol, Time: start.Add(time.Duration(n) * time.Millisecond)}, n))
		}
		publish(1)
		o.expect(1, "")
		r.away(func() { publish(2) })
		publish(3)
		publish(4)
		o.expect(3, feeds.CauseReconnect)
		o.expect(4, "")

		r.rules(ts.Rules{})
		r.reconnect(ts.Drop)
		publish(5)
		if got := numbersIn(o.readTo(5)); len(got) != 1 {
			t.Errorf("after trade 4 came %v", got)
		}
	})
}

// expectNoSilentHole reads a new subscription that was sent trades 1 and 3. It may start at 3, or flag it.
func expectNoSilentHole(r *rig, sub *stream.Subscription[feeds.Trade]) {
	r.Helper()
	first := next(r, sub)
	if numberIn(first) == 3 {
		return
	}
	if second := next(r, sub); second.Gap == nil {
		r.Errorf("got trades %s and %s, with no gap", first.ID, second.ID)
	}
}

func TestASymbolThatIsTakenUpAgainWithinARoundTripHidesNoHole(t *testing.T) {
	t.Parallel()
	r, start := newRig(t, ts.Spiral, setup{}), time.Now()
	s := newStage(r, staging{sockets: true})
	r.observe(feeds.KindTicker, everyEvent, r.symbol) // keeps the socket open
	r.must(r.observe(feeds.KindTrade, everyEvent, r.symbol).close())
	p := s.peer(0, 2)

	// The request for another symbol replaces the venue's list, so trade 2 is never sent.
	p.holdAcks()
	other := subscribeLater(r, feeds.Trades(r.other))
	s.peer(0, 3)
	again := subscribeLater(r, feeds.Trades(r.symbol))
	r.until("the symbol is wanted again", func() bool { return len(r.client.Stats().Subscriptions) == 3 })
	p.send(tradeFrame(ts.Spiral, r.symbol, start, 1))
	p.releaseAcks()
	other()
	s.peer(0, 4).send(tradeFrame(ts.Spiral, r.symbol, start, 3))
	expectNoSilentHole(r, again())
}

func TestDataThatTrailsAnUnsubscribeHidesNoHole(t *testing.T) {
	t.Parallel()
	r, start := newRig(t, ts.Binance, setup{}), time.Now()
	s := newStage(r, staging{sockets: true})
	r.observe(feeds.KindTicker, everyEvent, r.symbol) // keeps the socket open
	o := r.observe(feeds.KindTrade, everyEvent, r.symbol)
	p := s.peer(0, 2)

	p.holdAcks()
	r.must(o.close())
	r.until("it has unsubscribed", func() bool { return len(p.received()) == 3 })
	again := subscribeLater(r, feeds.Trades(r.symbol))
	s.peer(0, 3).send(tradeFrame(ts.Binance, r.symbol, start, 1))
	p.releaseAcks()
	p.send(tradeFrame(ts.Binance, r.symbol, start, 3))
	expectNoSilentHole(r, again())
}

func TestTradeIDsCountWithinASymbol(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	s := newStage(r, staging{sockets: true, venue: bareVenue(true)})
	o := r.observe(feeds.KindTrade, everyEvent, "A", "B")
	s.peer(0, 1).send(bareTrade(bareShared, "A", 1), bareTrade(bareShared, "B", 1), bareTrade(bareShared, "A", 1), bareTrade(bareShared, "A", 2))
	if got := numbersIn(o.readTo(2)); !slices.Equal(got, []int{1, 1, 2}) {
		t.Errorf("got the ids %v, want 1 for each symbol and then 2", got)
	}
}

func TestFillIDsCountWithinASymbol(t *testing.T) {
	t.Parallel()
	r, at := newRig(t, ts.EdgeX, setup{}), time.Now()
	o := r.observe(feeds.KindFill, everyEvent)
	for i, record := range []string{`"id":"1","contractId":"30000001"`, `"id":"1","contractId":"30000002"`, `"id":"2","contractId":"30000001"`} {
		fills := fmt.Sprintf(`"orderFillTransaction":[{%s,"orderId":"%d","fillSize":"1","fillPrice":"%s"}]`, record, i, price(i+1))
		r.fake.PushFrame([]byte(accountFrame("ORDER_UPDATE", at, fills)))
	}
	if got := numbersIn(o.readTo(3)); !slices.Equal(got, []int{1, 2, 3}) {
		t.Errorf("got the fills %v, want all three", got)
	}
}

func TestATradeThatOneConnectionSkippedIsDeliveredInOrderOrFlagged(t *testing.T) {
	each(t, stagedVenues, func(t *testing.T, v ts.Venue) {
		r, start := newRig(t, v, setup{}), time.Now()
		s := newStage(r, staging{sockets: true, client: stream.Options{Connections: 2}})
		o := r.observe(feeds.KindTrade, everyEvent, r.symbol)
		frame := func(n int) string { return tradeFrame(v, r.symbol, start, n) }
		first, second := s.peer(0, 1), s.peer(1, 1)
		first.send(frame(10))
		o.readTo(10)

		// A trade of another channel shows how far the second connection has been read.
		marker := r.observe(feeds.KindTrade, everyEvent, r.other)
		s.peer(0, 2).send(tradeFrame(v, r.other, start, 1))
		marker.readTo(1)
		s.peer(1, 2).send(frame(20), frame(30), tradeFrame(v, r.other, start, 1), tradeFrame(v, r.other, start, 2))
		marker.readTo(2)
		first.send(frame(30), frame(40))
		second.send(frame(40))

		events := o.readTo(40)
		got := numbersIn(events)
		whole, flagged := slices.Equal(got, []int{20, 30, 40}), slices.Equal(got, []int{30, 40}) && anyGap(events)
		if !whole && !flagged {
			t.Errorf("got the trades %v; a gap: %t", got, anyGap(events))
		}
	})
}
