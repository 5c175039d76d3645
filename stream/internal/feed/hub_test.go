package feed

import (
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

const timeout = 10 * time.Second

// bench is a Hub with a clock that the test moves.
type bench struct {
	*Hub
	now time.Time
}

func newBench() *bench {
	backoff := reconnect.Policy{Initial: time.Millisecond, Max: time.Millisecond}
	return &bench{Hub: NewHub(Config{Backoff: backoff, Timeout: timeout, Log: new(logqueue.Queue)}), now: time.Unix(1e9, 0)}
}

func (b *bench) step() time.Time {
	b.now = b.now.Add(time.Millisecond)
	return b.now
}

// connect opens a connection that has feed 1 up.
func (b *bench) connect(conn int) *Conn {
	b.Join(conn, 1, b.step())
	c := b.Open(conn, Reader{}, b.now)
	b.Up(conn, 1, b.now)
	return c
}

// collector is a Sink that keeps every event.
type collector[E feeds.EventType] struct{ events []E }

func (c *collector[E]) Put(e *E) { c.events = append(c.events, *e) }

// follow adds a feed, and subscribes to one symbol of it, or to all if that is empty.
func follow[E feeds.EventType](b *bench, feed int, channel, symbol string) (*Subscription, *collector[E]) {
	var event E
	sink := new(collector[E])
	b.AddFeed(feed, Route{Channel: channel})
	m := Member{ID: feed, Feed: feed, Symbol: symbol, Selector: feeds.Selector{Kind: event.Kind(), Symbol: symbol}}
	return Subscribe(b.Hub, []Member{m}, sink, b.step()), sink
}

func tradeFrame(id string, at time.Time) *Frame {
	return &Frame{Channel: "trades/A", At: at, Trades: []feeds.Trade{{Header: feeds.Header{Symbol: "A"}, ID: id}}}
}

func TestAnEventIsNotFreshOnceOneThatWasReadSoonerFollowsIt(t *testing.T) {
	b := newBench()
	sub, sink := follow[feeds.Trade](b, 1, "trades/A", "A")
	c := b.connect(1)
	sooner, later := b.step(), b.step()
	b.Take(c, tradeFrame("1", later))
	b.Take(c, tradeFrame("2", sooner))
	b.Settle(b.step())
	first, second := sink.events[0].Header, sink.events[1].Header
	if sub.Fresh(first, time.Time{}) || !sub.Fresh(second, time.Time{}) {
		t.Error("want only the second trade to be fresh")
	}

	b.Down(1, 1, feeds.CauseReconnect, errNoValue, b.step())
	b.Up(1, 1, b.step())
	b.Settle(b.step())
	if state := sub.State(); !state.Since.After(first.Received) || sub.Fresh(first, time.Time{}) {
		t.Errorf("a trade from before the loss passes: %+v", state)
	}
}

func TestOneSymbolsDataDoesNotConfirmAChannelOfAll(t *testing.T) {
	b := newBench()
	one, _ := follow[feeds.Trade](b, 1, "trades/A", "A")
	all, _ := follow[feeds.Trade](b, 2, "trades", "")
	b.Join(1, 1, b.step())
	b.Join(1, 2, b.step())
	c := b.Open(1, Reader{Early: func(feed int, now time.Time) { b.Up(1, feed, now) }}, b.step())
	frame := tradeFrame("1", b.step())
	frame.Wildcard = "trades"
	b.Take(c, frame)
	b.Settle(b.step())
	if !one.Confirmed() || all.Confirmed() {
		t.Errorf("confirmed: the symbol's channel %t, and the channel of all %t", one.Confirmed(), all.Confirmed())
	}
}
