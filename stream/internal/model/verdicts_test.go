package model

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
)

func loggedSeries(kind feeds.Kind, fates map[int]fate) *series {
	s := &series{kind: kind, listed: "A", symbol: "A"}
	for n := 1; n <= 20; n++ {
		s.add(fates[n])
	}
	return s
}

// verdict returns the first complaint about some events.
func verdict(j *judge, events []feeds.Event) error {
	for _, event := range events {
		if err := j.accept(event); err != nil {
			return err
		}
	}
	return j.skip
}

func withGap(event feeds.Event, cause feeds.Cause, count uint64) feeds.Event {
	gap := &feeds.Gap{Cause: cause, Count: count}
	switch e := event.(type) {
	case feeds.Trade:
		e.Gap = gap
		return e
	case feeds.Ticker:
		e.Gap = gap
		return e
	case feeds.Order:
		e.Gap = gap
		return e
	default:
		return nil
	}
}

func TestTheJudgeTellsRightFromWrong(t *testing.T) {
	trades := loggedSeries(feeds.KindTrade, map[int]fate{10: omitted})
	tickers := loggedSeries(feeds.KindTicker, map[int]fate{10: lost})
	orders := loggedSeries(feeds.KindOrder, nil)
	trade, ticker, order := trades.event, tickers.event, orders.event
	resumed := func(e feeds.Event) feeds.Event { return withGap(e, feeds.CauseReconnect, 0) }
	dropped := func(e feeds.Event, count uint64) feeds.Event { return withGap(e, feeds.CauseSlowConsumer, count) }
	forged := feeds.Trade{ID: "2", Price: trades.value(2), Size: one, Side: feeds.Buy}
	type events = []feeds.Event

	for name, c := range map[string]struct {
		series *series
		events events
		want   error
	}{
		"every trade":               {trades, events{trade(1), trade(2), trade(3)}, nil},
		"a wrong size":              {trades, events{trade(1), forged}, errWrong},
		"a trade not yet made":      {trades, events{trade(21)}, errWrong},
		"a repeat":                  {trades, events{trade(1), trade(1)}, errRepeated},
		"a repeat with a gap":       {trades, events{trade(1), resumed(trade(1))}, errRepeated},
		"a late trade":              {trades, events{trade(1), resumed(trade(3)), trade(2)}, errReordered},
		"a hole":                    {trades, events{trade(1), trade(3)}, errMissing},
		"a hole that nothing shows": {trades, events{trade(9), trade(11)}, nil},
		"a hole beyond that":        {trades, events{trade(9), trade(12)}, errMissing},
		"an exact count":            {trades, events{trade(1), dropped(trade(5), 3)}, nil},
		"a low count":               {trades, events{trade(1), dropped(trade(5), 2)}, errMiscount},
		"a high count":              {trades, events{trade(1), dropped(trade(5), 4)}, errMiscount},
		"the latest ticker":         {tickers, events{ticker(1), ticker(5)}, nil},
		"a ticker past a loss":      {tickers, events{ticker(5), ticker(15)}, errMissing},
		"a ticker said again":       {tickers, events{ticker(5), resumed(ticker(5))}, nil},
		"a ticker that goes back":   {tickers, events{ticker(5), resumed(ticker(4))}, errReordered},
		"open orders said again":    {orders, events{order(6), order(9), resumed(order(6)), order(9), order(10)}, nil},
		"an order that opens again": {orders, events{order(10), order(11), resumed(order(6))}, errReordered},
		"an order said twice":       {orders, events{order(9), order(10), order(10)}, errRepeated},
		"an end said again":         {orders, events{order(10), order(11), resumed(order(11))}, errRepeated},
		"an order's missing end":    {orders, events{order(9), order(10), order(12)}, errMissing},
	} {
		j := &judge{series: c.series, kind: c.series.kind, conflates: isState(c.series.kind)}
		if got := verdict(j, c.events); !errors.Is(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestTheJudgeKeepsItsOwnBook(t *testing.T) {
	s, random := &series{kind: feeds.KindBook}, rand.New(rand.NewPCG(1, 1))
	var truth feeds.OrderBook
	deltas := make([]feeds.Delta, 5)
	for n := 1; n < len(deltas); n++ {
		d := s.change(s.add(sent), random)
		d.Snapshot, d.Prev, d.Seq = n <= 2, uint64(n-1), uint64(n)
		if err := truth.Apply(d); err != nil {
			t.Fatal(err)
		}
		book, _ := truth.Top(feeds.MaxDepth)
		s.noteBook(book)
		deltas[n] = d
	}
	partial := deltas[3]
	partial.Bids = partial.Bids[1:]

	for name, c := range map[string]struct {
		events []feeds.Event
		want   error
	}{
		"every change":   {[]feeds.Event{deltas[2], deltas[3], deltas[4]}, nil},
		"no snapshot":    {[]feeds.Event{deltas[3]}, errWrong},
		"a hole":         {[]feeds.Event{deltas[2], deltas[4]}, errWrong},
		"a missed level": {[]feeds.Event{deltas[2], partial}, errWrong},
		"a rollback":     {[]feeds.Event{deltas[2], deltas[3], deltas[2]}, errReordered},
	} {
		j := &judge{series: s, kind: feeds.KindDelta, depth: len(depths) - 1}
		if got := verdict(j, c.events); !errors.Is(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
