package feed

import (
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/health"
)

const maxLag = 10 * time.Second

// followA adds feed 1, and subscribes to its symbol A with limits on silence and lag.
func followA[E feeds.EventType](b *bench, route Route, staleAfter time.Duration) (*Subscription, *collector[E]) {
	var event E
	sink := new(collector[E])
	route.Channel = "A"
	b.AddFeed(1, route)
	m := Member{ID: 1, Feed: 1, Symbol: "A", Selector: feeds.Selector{Kind: event.Kind(), Symbol: "A"}, StaleAfter: staleAfter, MaxLag: maxLag}
	return Subscribe(b.Hub, []Member{m}, sink, b.step()), sink
}

// header is that of an event of A which is the given time old.
func (b *bench) header(age time.Duration) feeds.Header {
	return feeds.Header{Symbol: "A", Time: b.now.Add(-age)}
}

func (b *bench) bring(c *Conn, f Frame) {
	f.Channel, f.At = "A", b.step()
	b.Take(c, &f)
}

func (b *bench) pass(d time.Duration) {
	b.now = b.now.Add(d)
	b.Tick(b.now)
}

func (b *bench) expectReason(t *testing.T, sub *Subscription, want health.Reason) {
	t.Helper()
	b.Settle(b.now)
	if got := sub.State().Reason; got != want {
		t.Errorf("the reason is %q, want %q", got, want)
	}
}

func TestOnlyTheLeadingConnectionKeepsAValueFresh(t *testing.T) {
	b := newBench()
	sub, sink := followA[feeds.Ticker](b, Route{}, 0)
	leader := b.connect(1, 1)
	b.connect(2, 1)
	b.bring(leader, Frame{Tickers: []feeds.Ticker{{Header: b.header(0)}}})
	b.Settle(b.step())
	event, oldest := sink.events[0].Header, b.step()

	b.Pong(2, b.step(), b.step())
	if sub.Fresh(event, oldest) {
		t.Error("the standby's pong kept the value fresh")
	}
	b.Pong(1, b.step(), b.step())
	b.Settle(b.step())
	if !sub.Fresh(event, oldest) {
		t.Error("the leader's pong did not keep the value fresh")
	}
}

func TestAFundingRateMayBeTwoMinutesOlderThanOtherData(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Funding](b, Route{}, 0)
	c := b.connect(1, 1)
	b.bring(c, Frame{FundingRates: []feeds.Funding{{Header: b.header(2 * time.Minute)}}})
	b.expectReason(t, sub, health.Live)
	b.bring(c, Frame{FundingRates: []feeds.Funding{{Header: b.header(2*time.Minute + 2*maxLag)}}})
	b.expectReason(t, sub, health.Late)
}

func TestALateTradeKeepsItsSymbolLateForAMinute(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Trade](b, Route{}, 0)
	b.bring(b.connect(1, 1), Frame{Trades: []feeds.Trade{{Header: b.header(2 * maxLag), ID: "1"}}})
	b.pass(59 * time.Second)
	b.expectReason(t, sub, health.Late)
	b.pass(2 * time.Second)
	b.expectReason(t, sub, health.Live)
}

func TestALateTickerStaysLate(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Ticker](b, Route{}, 0)
	b.bring(b.connect(1, 1), Frame{Tickers: []feeds.Ticker{{Header: b.header(2 * maxLag)}}})
	b.pass(time.Hour)
	b.expectReason(t, sub, health.Late)
}

func TestAHaltEndsAtTheFirstEvent(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Trade](b, Route{Probes: true}, 0)
	c := b.connect(1, 1)
	b.pass(probeAfter)
	b.Probed(1, "BREAK", nil, b.step())
	b.expectReason(t, sub, health.Halted)
	b.bring(c, Frame{Trades: []feeds.Trade{{Header: b.header(0), ID: "1"}}})
	b.expectReason(t, sub, health.Live)
}

func TestABalanceFromBeforeAnOutageIsStaleUntilItComesAgain(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Balance](b, Route{}, 0)
	c := b.connect(1, 1)
	b.bring(c, Frame{Balances: []feeds.Balance{{Header: b.header(0)}}})
	b.Down(1, 1, feeds.CauseReconnect, errNoValue, b.step())
	b.Up(1, 1, b.step())
	b.expectReason(t, sub, health.Syncing)
	b.bring(c, Frame{Balances: []feeds.Balance{{Header: b.header(0)}}})
	b.expectReason(t, sub, health.Live)
}

func TestEachConnectionThatStaysSilentGetsTwiceAsLong(t *testing.T) {
	b := newBench()
	followA[feeds.Ticker](b, Route{}, time.Minute)
	for i, minutes := range []int{1, 2, 4, 8, 16, 16} {
		conn := i + 1
		b.connect(conn, 1)
		b.Requests()
		waited := 0
		for replaced := false; !replaced && waited < 100; waited++ {
			b.pass(time.Minute)
			replaced = len(b.Requests()) > 0
		}
		if waited != minutes {
			t.Errorf("connection %d was replaced after %d minutes, want %d", conn, waited, minutes)
		}
		b.Down(conn, 1, feeds.CauseSilence, health.ErrSilent, b.now)
		b.Leave(conn, 1, b.now)
	}
}
