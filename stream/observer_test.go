package stream_test

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// venueKind is one kind of event on one venue.
type venueKind struct {
	venue ts.Venue
	kind  feeds.Kind
}

// onVenues pairs a kind with each venue.
func onVenues(kind feeds.Kind, venues ...ts.Venue) []venueKind {
	var pairs []venueKind
	for _, venue := range venues {
		pairs = append(pairs, venueKind{venue, kind})
	}
	return pairs
}

// eachKind runs a test on several venues and kinds at once.
func eachKind(t *testing.T, pairs []venueKind, test func(*testing.T, ts.Venue, feeds.Kind)) {
	t.Helper()
	t.Parallel()
	for _, pair := range pairs {
		t.Run(fmt.Sprintf("%s %s", pair.venue, pair.kind), func(t *testing.T) {
			t.Parallel()
			test(t, pair.venue, pair.kind)
		})
	}
}

// observer is a subscription of any kind, so that one test can serve several.
type observer struct {
	*rig
	kind    feeds.Kind
	next    func() feeds.Event
	state   func() stream.State
	stateOf func(symbol string) stream.State
	fresh   func(feeds.Event, time.Duration) bool
	close   func() error
}

// everyEvent keeps each event, where the default for state would keep the latest.
var everyEvent = stream.SubscribeOptions{Overflow: stream.Drop}

func observeTopic[E feeds.EventType](r *rig, topic feeds.Topic[E], opts stream.SubscribeOptions) *observer {
	r.Helper()
	sub := subscribe(r, topic, &opts)
	if r.fake.Venue == ts.Fuze { // it acks no subscribe
		r.await(func(s ts.Stats) bool { return s.Subscriptions > 0 })
	}
	return &observer{
		rig: r, kind: topic.Kind(), state: sub.State, stateOf: sub.StateOf, close: sub.Close,
		next: func() feeds.Event {
			r.Helper()
			return next(r, sub)
		},
		fresh: func(e feeds.Event, maxAge time.Duration) bool {
			event, ok := e.(E)
			return ok && sub.Fresh(event, maxAge)
		},
	}
}

func (r *rig) observe(kind feeds.Kind, opts stream.SubscribeOptions, names ...string) *observer {
	r.Helper()
	switch kind {
	case feeds.KindTicker:
		return observeTopic(r, feeds.Tickers(names...), opts)
	case feeds.KindQuote:
		return observeTopic(r, feeds.Quotes(names...), opts)
	case feeds.KindTrade:
		return observeTopic(r, feeds.Trades(names...), opts)
	case feeds.KindBook:
		return observeTopic(r, feeds.Books(names...), opts)
	case feeds.KindDelta:
		return observeTopic(r, feeds.Deltas(names...), opts)
	case feeds.KindCandle:
		return observeTopic(r, feeds.Candles(names...), opts)
	case feeds.KindFunding:
		return observeTopic(r, feeds.FundingRates(names...), opts)
	case feeds.KindOrder:
		return observeTopic(r, feeds.Orders(names...), opts)
	case feeds.KindFill:
		return observeTopic(r, feeds.Fills(names...), opts)
	case feeds.KindPosition:
		return observeTopic(r, feeds.Positions(names...), opts)
	case feeds.KindBalance:
		return observeTopic(r, feeds.Balances(names...), opts)
	default:
		return observeTopic(r, feeds.RawFrames(names...), opts)
	}
}

// symbolFor returns what the rig's first symbol is called in events of a kind.
func (r *rig) symbolFor(kind feeds.Kind) string {
	switch {
	case kind != feeds.KindBalance:
		return r.symbol
	case r.fake.Venue == ts.EdgeX:
		return "USDC"
	default:
		return "USDT"
	}
}

// midPrice lies between the bids and asks with which a fake starts.
func midPrice(symbol string) feeds.Decimal {
	switch {
	case symbol == "ETHBTC":
		return feeds.Dec("0.05")
	case strings.HasPrefix(symbol, "BTC"):
		return feeds.Dec("64000")
	case strings.HasPrefix(symbol, "ETH"):
		return feeds.Dec("3200")
	default:
		return feeds.Dec("150")
	}
}

// numberedEvent is an event of any kind that carries price(n), where numberIn finds it.
func numberedEvent(kind feeds.Kind, h feeds.Header, n int) feeds.Event {
	value, one := feeds.Some(price(n)), feeds.Some(feeds.Dec("1"))
	switch kind {
	case feeds.KindTicker:
		return feeds.Ticker{Header: h, Price: price(n)}
	case feeds.KindQuote:
		return feeds.Quote{Header: h, Seq: uint64(n), Bid: value, BidSize: one, Ask: feeds.Some(feeds.Dec("1e9")), AskSize: one}
	case feeds.KindBook, feeds.KindDelta:
		return feeds.Delta{Header: h, Bids: []feeds.Level{{Price: midPrice(h.Symbol), Size: price(n)}}}
	case feeds.KindFunding:
		return feeds.Funding{Header: h, Rate: price(n)}
	case feeds.KindOrder:
		return feeds.Order{Header: h, ID: strconv.Itoa(n), Status: "open", Type: "limit", Side: feeds.Buy, Price: value, Size: one}
	case feeds.KindPosition:
		return feeds.Position{Header: h, Size: value}
	case feeds.KindBalance:
		return feeds.Balance{Header: h, Total: value, Available: value}
	default:
		return feeds.Trade{Header: h, Price: price(n), Size: one.Value, Side: feeds.Buy}
	}
}

// numberIn returns the n of a numbered event, or 0 for another, such as a fake's first book.
func numberIn(e feeds.Event) int {
	var value feeds.Decimal
	atMid := func(bids []feeds.Level) {
		if len(bids) > 0 && bids[0].Price == midPrice(e.Meta().Symbol) {
			value = bids[0].Size
		}
	}
	switch e := e.(type) {
	case feeds.Ticker:
		value = e.Price
	case feeds.Quote:
		value = e.Bid.Value
	case feeds.Trade:
		value = e.Price
	case feeds.Book:
		atMid(e.Bids)
	case feeds.Delta:
		atMid(e.Bids)
	case feeds.Candle:
		value = e.Close
	case feeds.Funding:
		value = e.Rate
	case feeds.Order:
		value = e.Price.Value
	case feeds.Fill:
		value = e.Price
	case feeds.Position:
		value = e.Size.Value
	case feeds.Balance:
		value = cmp.Or(e.Total, e.Available).Value
	}
	n, _ := strconv.Atoi(strings.TrimSuffix(value.String(), ".25"))
	return n
}

// publish has the fake send event n of the observer's kind.
func (o *observer) publish(symbol string, n int) {
	o.Helper()
	o.push(numberedEvent(o.kind, feeds.Header{Symbol: symbol}, n))
}

// expect reads one event, which must be number n and have a gap of that cause, or none for "".
func (o *observer) expect(n int, gap feeds.Cause) feeds.Event {
	o.Helper()
	e := o.next()
	if numberIn(e) != n || cause(e) != gap {
		o.Fatalf("got %.400s, want event %d with the gap %q", feeds.AppendJSON(nil, e), n, gap)
	}
	return e
}

// readTo reads up to and including the first event numbered n.
func (o *observer) readTo(n int) []feeds.Event {
	o.Helper()
	events := []feeds.Event{o.next()}
	for numberIn(events[len(events)-1]) != n {
		events = append(events, o.next())
	}
	return events
}

// deliver publishes event n, and reads up to it.
func (o *observer) deliver(symbol string, n int) feeds.Event {
	o.Helper()
	o.publish(symbol, n)
	events := o.readTo(n)
	return events[len(events)-1]
}

func (o *observer) awaitLive() {
	o.Helper()
	o.until("the subscription is live", func() bool { return o.state().Live })
}

// awaitStale waits until a symbol is stale, and then until that is for the given reason.
func (o *observer) awaitStale(symbol string, reason stream.Reason) stream.State {
	o.Helper()
	o.until(symbol+" is stale", func() bool { return !o.stateOf(symbol).Live })
	var state stream.State
	o.until(fmt.Sprintf("the reason is %q", reason), func() bool {
		state = o.stateOf(symbol)
		return state.Reason == reason
	})
	if state.Live || state.Err == nil {
		o.Fatalf("%s has a reason, and yet is live or has no error: %+v", symbol, state)
	}
	return state
}

// publishUntil publishes a symbol's events, numbered from first, until a condition holds.
func (o *observer) publishUntil(what, symbol string, first int, ready func() bool) {
	o.Helper()
	n := first
	o.until(what, func() bool {
		o.publish(symbol, n)
		n++
		return ready()
	})
}

func numbersIn(events []feeds.Event) []int {
	numbers := make([]int, len(events))
	for i, e := range events {
		numbers[i] = numberIn(e)
	}
	return numbers
}

func anyGap(events []feeds.Event) bool {
	return slices.ContainsFunc(events, func(e feeds.Event) bool { return e.Meta().Gap != nil })
}

// madeUpSymbols returns n names that a fake can list.
func madeUpSymbols(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprintf("S%05dUSDT", i)
	}
	return names
}

// subscribeLater starts a Subscribe, and returns a function that waits for it.
func subscribeLater[E feeds.EventType](r *rig, topic feeds.Topic[E]) func() *stream.Subscription[E] {
	var sub *stream.Subscription[E]
	done := make(chan error, 1)
	go func() {
		var err error
		sub, err = stream.Subscribe(r.ctx, r.client, topic, nil)
		done <- err
	}()
	return func() *stream.Subscription[E] {
		r.Helper()
		r.must(<-done)
		return sub
	}
}
