package stream_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

var edgeXVenues = []ts.Venue{ts.EdgeX, ts.EdgeXV1}

const unreadablePosition = `"position":[{"contractId":"30000001","openSize":"many"}]`

func TestARecordThatNamesNoSymbolComesOnceToEachSubscription(t *testing.T) {
	records := map[feeds.Kind]string{
		feeds.KindFill:  `"orderFillTransaction":[{"id":"%[1]d","orderId":"77","fillSize":"1","fillPrice":"%[1]d.25"}]`,
		feeds.KindOrder: `"order":[{"id":"%[1]d","status":"OPEN","price":"%[1]d.25"}]`,
	}
	pairs := slices.Concat(onVenues(feeds.KindFill, edgeXVenues...), onVenues(feeds.KindOrder, edgeXVenues...))
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		names := madeUpSymbols(3)
		r := newRig(t, v, setup{fake: ts.Options{Symbols: names}})
		observers := []*observer{r.observe(kind, everyEvent, names...), r.observe(kind, everyEvent, names[:2]...)}
		for n := 1; n <= 2; n++ {
			r.fake.PushFrame([]byte(accountFrame("ORDER_UPDATE", time.Now(), fmt.Sprintf(records[kind], n))))
		}
		for _, o := range observers {
			o.expect(1, "")
			o.expect(2, "")
		}
	})
}

func TestAQuietAccountIsReadAgainAfterAnUnreadableFrame(t *testing.T) {
	pairs := slices.Concat(
		onVenues(feeds.KindPosition, edgeXVenues...), onVenues(feeds.KindBalance, ts.EdgeX), onVenues(feeds.KindOrder, ts.EdgeX),
	)
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		symbol := r.symbolFor(kind)
		o := r.observe(kind, everyEvent, symbol)
		o.deliver(symbol, 1)

		r.fake.Refuse(ts.Refusal{Times: -1, Status: http.StatusBadGateway})
		r.fake.Inject(ts.Mute)
		o.publish(symbol, 2)
		r.fake.PushFrame([]byte(accountFrame("ORDER_UPDATE", time.Now(), unreadablePosition)))
		r.until("the account is stale", func() bool { return !o.state().Live })

		r.fake.Refuse(ts.Refusal{})
		if events := o.readTo(2); !anyGap(events) {
			t.Errorf("events %v have no gap", numbersIn(events))
		}
		o.awaitLive()
	})
}

func TestALateSubscriberGetsEveryOpenOrderAfterAnUnreadableFrame(t *testing.T) {
	each(t, edgeXVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		first := r.observe(feeds.KindOrder, everyEvent)
		first.deliver(r.symbol, 1)
		first.deliver(r.symbol, 2)
		r.fake.PushFrame([]byte(accountFrame("ORDER_UPDATE", time.Now(), unreadablePosition)))
		first.deliver(r.symbol, 3)
		first.awaitLive()

		late := r.observe(feeds.KindOrder, everyEvent)
		late.publish(r.symbol, 4)
		got := slices.Compact(slices.Sorted(slices.Values(numbersIn(late.readTo(4)))))
		if !slices.Equal(got, []int{1, 2, 3, 4}) {
			t.Errorf("got the orders %v, want 1 to 4", got)
		}
	})
}

func TestWithNoSnapshotAnAccountIsStaleFromAnUnreadableFrameToItsNextEvent(t *testing.T) {
	unreadable := map[feeds.Kind]string{
		feeds.KindBalance: `{"event":"account","data":[{"currency":"USDT","available":"plenty"}]}`,
		feeds.KindOrder:   `{"event":"order","data":{"symbol":"BTCUSDT","id":1,"status":"filled","price":"dear"}}`,
	}
	eachKind(t, []venueKind{{ts.Spiral, feeds.KindBalance}, {ts.Spiral, feeds.KindOrder}}, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		symbol := r.symbolFor(kind)
		o := r.observe(kind, everyEvent, symbol)
		o.deliver(symbol, 1)
		r.fake.PushFrame([]byte(unreadable[kind]))
		r.until("the account is stale", func() bool { return !o.state().Live })
		o.awaitStale(symbol, stream.ReasonSyncing)
		o.publishUntil("it is live again", symbol, 2, func() bool { return o.state().Live })
		if e := o.next(); e.Meta().Gap == nil {
			t.Errorf("%s has no gap", feeds.AppendJSON(nil, e))
		}
	})
}

func TestAnOrderThatEndedInAnOutageIsNotGivenToALateSubscriber(t *testing.T) {
	each(t, []ts.Venue{ts.EdgeX, ts.Spiral}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		first := r.observe(feeds.KindOrder, everyEvent)
		first.deliver(r.symbol, 1)
		r.away(func() { r.push(feeds.Order{Header: feeds.Header{Symbol: r.symbol}, ID: "1", Status: "canceled"}) })
		first.deliver(r.symbol, 2)

		late := r.observe(feeds.KindOrder, everyEvent)
		late.publish(r.symbol, 3)
		if got := numbersIn(late.readTo(3)); !slices.Equal(got, []int{2, 3}) {
			t.Errorf("got the orders %v, want 2 and 3", got)
		}
	})
}

func TestALateSubscriberGetsNoValueFromBeforeAnOutage(t *testing.T) {
	eachKind(t, []venueKind{{ts.Oracle, feeds.KindTicker}, {ts.EdgeX, feeds.KindQuote}}, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		first := r.observe(kind, everyEvent)
		first.deliver(r.symbol, 1)
		r.away(func() { first.publish(r.symbol, 2) })

		beforeAnyValue := r.observe(kind, everyEvent)
		first.deliver(r.other, 3)
		afterAnotherSymbols := r.observe(kind, everyEvent)
		first.deliver(r.symbol, 4)
		for _, late := range []*observer{beforeAnyValue, afterAnotherSymbols} {
			if got := numbersIn(late.readTo(4)); !slices.Equal(got, []int{3, 4}) {
				t.Errorf("got the values %v, want 3 and 4", got)
			}
		}
	})
}

func TestSubscribeSaysThatItWasWaitingForTheAccountsSnapshot(t *testing.T) {
	r := newRig(t, ts.EdgeX, setup{fake: ts.Options{Rules: ts.Rules{Silent: true}}})
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	failed := make(chan error)
	go func() {
		_, err := stream.Subscribe(ctx, r.client, feeds.Fills(), nil)
		failed <- err
	}()
	r.until("it has connected", func() bool { return stream.ConfirmedLegs(r.client) == 1 })
	cancel()
	if err := <-failed; err != nil && !strings.HasSuffix(err.Error(), "waiting for the account's snapshot") {
		t.Errorf("got %v", err)
	}
}
