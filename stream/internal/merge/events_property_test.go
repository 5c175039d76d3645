package merge

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// published is an entry of the venue's log, of which a venue makes an event.
type published struct {
	feeds.Header
	index int // in the log
	nth   int // among those of its symbol
}

// venue says how a log becomes events of one kind.
type venue[E feeds.EventType] struct {
	rules   *Rules[E]
	symbols int
	event   func(p published) E
}

// auditor is a consumer that knows the venue's log.
type auditor[E feeds.EventType] struct {
	*network
	venue[E]
	events *Events[E]
	log    []published

	last     map[string]published // delivered
	told     map[string]bool      // a gap has been sent since then
	owed     bool                 // a Lose stands
	anyGap   bool
	received map[int]bool
}

func audit[E feeds.EventType](n *network, v venue[E]) {
	a := &auditor[E]{network: n, venue: v, last: map[string]published{}, told: map[string]bool{}, received: map[int]bool{}}
	a.events = NewEvents(v.rules, a)
	n.merger, n.onSubscribe, n.eachTick = a.events, a.replay, func() {}
	counts := map[string]int{}
	n.run(func() {
		symbol := strconv.Itoa(n.random.IntN(v.symbols))
		counts[symbol]++
		p := published{feeds.Header{Symbol: symbol, Time: n.now}, len(a.log), counts[symbol]}
		a.log = append(a.log, p)
		n.broadcast(p.index, func(conn int) { a.take(conn, []published{p}, false) })
	})
	a.checkEnd(counts)
}

func (a *auditor[E]) take(conn int, entries []published, replayed bool) {
	var events []E
	for _, p := range entries {
		// Venue is the same in each copy, and no rule reads it.
		p.Venue, p.Received = strconv.Itoa(p.index), a.now
		events = append(events, a.event(p))
	}
	a.events.Take(conn, events, replayed)
}

// replay sends the last few trades, or else each symbol's latest event.
func (a *auditor[E]) replay(c *connection) {
	if !a.replays || a.rules.Traits.Kind == feeds.KindRaw {
		return
	}
	past := a.log[max(0, len(a.log)-5):]
	if a.rules.id == nil {
		past = a.latestOfEachSymbol()
	}
	a.send(c, func() {
		for _, p := range past {
			a.note("replays", c.id, p.index)
		}
		a.take(c.id, past, true)
	})
}

func (a *auditor[E]) latestOfEachSymbol() (latest []published) {
	newest := map[string]int{}
	for _, p := range a.log {
		newest[p.Symbol] = p.index
	}
	for _, p := range a.log {
		if newest[p.Symbol] == p.index {
			latest = append(latest, p)
		}
	}
	return latest
}

func (a *auditor[E]) Deliver(e *E) {
	index, _ := strconv.Atoi(a.rules.Traits.Header(e).Venue)
	a.note("DELIVER", 0, index)
	if a.owed {
		a.owed, a.anyGap = false, true
		for symbol := range a.symbols {
			a.told[strconv.Itoa(symbol)] = true
		}
	}
	p := a.log[index]
	last, hadOne := a.last[p.Symbol]
	told, repeated := a.told[p.Symbol], a.received[index]
	a.received[index] = true
	// A fill that a gap stood for is still wanted, however late.
	lateFill := a.rules.Traits.Kind == feeds.KindFill && a.anyGap && p.nth < last.nth
	if lateFill && !repeated {
		return
	}
	a.last[p.Symbol], a.told[p.Symbol] = p, false
	restatesAfterGap := told && a.rules.id == nil
	switch {
	case !hadOne:
	case p.nth < last.nth:
		a.fail(fmt.Sprintf("event %d came after %d", index, last.index))
	case p.nth == last.nth && !restatesAfterGap:
		a.fail(fmt.Sprintf("event %d came twice", index))
	case p.nth > last.nth+1 && !told && !a.events.isState:
		a.fail(fmt.Sprintf("event %d came after %d with no gap", index, last.index))
	}
}

func (a *auditor[E]) Lose(cause feeds.Cause) {
	a.note("LOSE "+string(cause), 0, 0)
	a.owed = true
}

func (a *auditor[E]) Recover() {
	a.note("RECOVER", 0, 0)
	a.owed = false
}

func (a *auditor[E]) Restated() {}

func (a *auditor[E]) checkEnd(counts map[string]int) {
	final := a.log[len(a.log)-1]
	if a.last[final.Symbol].nth != final.nth {
		a.fail("the stream did not come back")
	}
	for symbol, last := range a.last {
		told := a.told[symbol] || a.owed
		if last.nth != counts[symbol] && !told {
			a.fail(fmt.Sprintf("what followed event %d was lost with no gap", last.index))
		}
	}
	if !a.steady {
		return
	}
	if a.anyGap || a.owed {
		a.fail("a gap, though one connection was up throughout")
	}
	if len(a.received) != len(a.log) && !a.events.isState {
		a.fail(fmt.Sprintf("got %d of %d events", len(a.received), len(a.log)))
	}
}

func checkVenue[E feeds.EventType](t *testing.T, name string, v venue[E]) {
	t.Helper()
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		inAllWeathers(t, func(n *network) { audit(n, v) })
	})
}

func TestEventsComeOnceInOrderOrAGapSaysOtherwise(t *testing.T) {
	t.Parallel()
	numbered := func(p published) feeds.Trade { return feeds.Trade{Header: p.Header, ID: strconv.Itoa(p.nth)} }
	checkVenue(t, "trades", venue[feeds.Trade]{Trades, 1, numbered})
	checkVenue(t, "trades of several symbols", venue[feeds.Trade]{Trades, 3, numbered})
	checkVenue(t, "trades with text ids", venue[feeds.Trade]{Trades, 1, func(p published) feeds.Trade {
		return feeds.Trade{Header: p.Header, ID: "t" + p.Venue}
	}})
	checkVenue(t, "fills", venue[feeds.Fill]{Fills, 2, func(p published) feeds.Fill {
		return feeds.Fill{Header: p.Header, ID: strconv.Itoa(7 * p.index)}
	}})
	checkVenue(t, "orders", venue[feeds.Order]{Orders, 3, func(p published) feeds.Order {
		p.Time = p.Received // each connection stamps its own
		return feeds.Order{Header: p.Header, ID: p.Symbol, Status: "open", Filled: feeds.Some(number(p.nth))}
	}})
	checkVenue(t, "candles", venue[feeds.Candle]{Candles, 1, func(p published) feeds.Candle {
		return feeds.Candle{Header: p.Header, Start: start.Add(time.Duration(p.nth/4) * time.Minute), Volume: feeds.Some(number(p.nth % 4))}
	}})
}

func TestStateNeverGoesBackAndEndsRightOrWithAGap(t *testing.T) {
	t.Parallel()
	checkVenue(t, "quotes", venue[feeds.Quote]{Quotes, 2, func(p published) feeds.Quote {
		return feeds.Quote{Header: p.Header, Seq: uint64(p.nth)}
	}})
	checkVenue(t, "tickers", venue[feeds.Ticker]{Tickers, 3, func(p published) feeds.Ticker {
		return feeds.Ticker{Header: p.Header, Price: number(p.nth)}
	}})
	checkVenue(t, "positions", venue[feeds.Position]{Positions, 3, func(p published) feeds.Position {
		return feeds.Position{Header: p.Header, Size: feeds.Some(number(p.nth))}
	}})
}
