package stream_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	ts "github.com/pricewatch/pricewatch/testserver"
)

func TestAPongInsideAMessageDoesNotLetAHandoverLoseIt(t *testing.T) {
	each(t, stagedVenues, func(t *testing.T, v ts.Venue) {
		r, start := newRig(t, v, setup{}), time.Now()
		s := newStage(r, staging{sockets: true})
		o := r.observe(feeds.KindTrade, everyEvent, r.symbol)
		old := s.peer(0, 1)
		old.send(tradeFrame(v, r.symbol, start, 1))
		o.expect(1, "")

		split := tradeFrame(v, r.symbol, start, 2)
		old.write(opText, split[:20])
		// The handover must not finish yet, so only its deadline ends this wait.
		ctx, cancel := context.WithTimeout(r.ctx, time.Second)
		defer cancel()
		_ = r.client.Handover(ctx)
		successor := s.peer(1, 1)
		old.write(finalFragment|opContinuation, split[20:])
		old.send(tradeFrame(v, r.symbol, start, 3))
		successor.send(tradeFrame(v, r.symbol, start, 3))

		if events := o.readTo(3); len(events) == 1 && !anyGap(events) {
			t.Error("trade 2 is lost, with no gap")
		}
	})
}

func TestATextFrameThatIsNotUTF8EndsTheConnection(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		p := r.probe()
		p.roundTrip(1)
		before := r.fake.Stats()
		r.fake.PushFrame([]byte(`{"type":"price_update","data":{"symbol":"BTC` + "\xff" + `","price":2.25}}`))
		r.until("it has reconnected", func() bool { return r.client.Stats().Reconnects > 0 })
		r.await(func(s ts.Stats) bool {
			return s.Subscribes > before.Subscribes && s.Subscriptions == before.Subscriptions
		})
		p.roundTrip(3, feeds.CauseReconnect)
	})
}

func TestAConnectionThatIsGivenUpInGoodOrderGetsACloseFrame(t *testing.T) {
	t.Parallel()
	for name, leave := range map[string]func(*observer) error{
		"the client closes":            func(o *observer) error { return o.client.Close() },
		"its last subscription closes": func(o *observer) error { return o.close() },
		"it is handed over":            func(o *observer) error { return o.client.Handover(o.ctx) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, ts.Binance, setup{})
			s := newStage(r, staging{sockets: true})
			o := r.observe(feeds.KindTrade, everyEvent, r.symbol)
			p := s.peer(0, 1)
			r.must(leave(o))
			r.until("the client hangs up, with no answer", p.ended.Load)
			if !p.sawClose.Load() {
				t.Error("no Close frame came")
			}
		})
	}
}

func TestRequestsAreSplitToTheSizeThatBinanceReads(t *testing.T) {
	t.Parallel()
	const maxRequestSize = 4088 // a longer one gets no answer
	names := madeUpSymbols(200)
	r := newRig(t, ts.Binance, setup{fake: ts.Options{Symbols: append(slices.Clone(names), "BTCUSDT")}})
	s := newStage(r, staging{sockets: true})
	r.observe(feeds.KindTrade, everyEvent, r.symbol) // keeps the socket open
	r.must(r.observe(feeds.KindQuote, everyEvent, names...).close())
	p := s.peer(0, 2)
	r.until("each channel is subscribed and unsubscribed", func() bool {
		return strings.Count(strings.Join(p.received(), ""), "@bookTicker") == 2*len(names)
	})
	for _, request := range p.received() {
		if len(request) > maxRequestSize {
			t.Errorf("%.30s has %d bytes", request, len(request))
		}
	}
}

func TestTheSymbolOfARawBinanceStreamMayBeInAnyCase(t *testing.T) {
	t.Parallel()
	const frame = `{"stream":"ethusdt@aggTrade","data":{"s":"ETHUSDT","p":"1"}}`
	r := newRig(t, ts.Binance, setup{})
	sub := subscribe(r, feeds.RawFrames("ETHUSDT@aggTrade"), nil)
	r.push(feeds.Raw{Header: feeds.Header{Symbol: "ethusdt@aggTrade"}, Data: []byte(frame)})
	if got := next(r, sub); string(got.Data) != frame {
		t.Errorf("got %s", got.Data)
	}
}
