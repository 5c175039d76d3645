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
	route.Channel = "A"
	b.AddFeed(1, route)
	return join[E](b, Member{Symbol: "A", StaleAfter: staleAfter, MaxLag: maxLag})
}

// join subscribes to a symbol of feed 1.
func join[E feeds.EventType](b *bench, m Member) (*Subscription, *collector[E]) {
	var event E
	sink := new(collector[E])
	m.Feed, m.Selector.Kind, m.Selector.Symbol = 1, event.Kind(), m.Symbol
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
	leader := b.connect(1)
	b.connect(2)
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
	c := b.connect(1)
	b.bring(c, Frame{FundingRates: []feeds.Funding{{Header: b.header(2 * time.Minute)}}})
	b.expectReason(t, sub, health.Live)
	b.bring(c, Frame{FundingRates: []feeds.Funding{{Header: b.header(2*time.Minute + 2*maxLag)}}})
	b.expectReason(t, sub, health.Late)
}

func TestALateTradeKeepsItsSymbolLateForAMinute(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Trade](b, Route{}, 0)
	b.bring(b.connect(1), Frame{Trades: []feeds.Trade{{Header: b.header(2 * maxLag), ID: "1"}}})
	b.pass(59 * time.Second)
	b.expectReason(t, sub, health.Late)
	b.pass(2 * time.Second)
	b.expectReason(t, sub, health.Live)
}

func TestALateTickerStaysLate(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Ticker](b, Route{}, 0)
	b.bring(b.connect(1), Frame{Tickers: []feeds.Ticker{{Header: b.header(2 * maxLag)}}})
	b.pass(time.Hour)
	b.expectReason(t, sub, health.Late)
}

func TestAHaltEndsAtTheFirstEvent(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Trade](b, Route{Probes: true}, 0)
	c := b.connect(1)
	b.pass(probeAfter)
	b.Probed(1, "BREAK", nil, b.step())
	b.expectReason(t, sub, health.Halted)
	b.bring(c, Frame{Trades: []feeds.Trade{{Header: b.header(0), ID: "1"}}})
	b.expectReason(t, sub, health.Live)
}

func TestABalanceFromBeforeAnOutageIsStaleUntilItComesAgain(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Balance](b, Route{}, 0)
	c := b.connect(1)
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
		b.connect(conn)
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

func TestOneBlockedConnectionMakesItsTopicStaleThoughAnotherIsRead(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Ticker](b, Route{}, 0)
	b.connect(1)
	b.connect(2)
	b.Block(1, true)
	b.expectReason(t, sub, health.Blocked)
	b.Block(1, false)
	b.expectReason(t, sub, health.Live)
}

func TestShortBlocksDoNotHideASilence(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Ticker](b, Route{Resubscribes: true}, time.Minute)
	b.bring(b.connect(1), Frame{Tickers: []feeds.Ticker{{Header: b.header(0)}}})
	for range 2 {
		b.pass(30 * time.Second)
		b.Block(1, true)
		b.pass(time.Second)
		b.expectReason(t, sub, health.Blocked)
		b.Block(1, false)
	}
	b.expectReason(t, sub, health.Silent)
	b.expectRenewalSoon(t)
}

func TestALateSubscriberSeesASilenceAtOnce(t *testing.T) {
	b := newBench()
	followA[feeds.Ticker](b, Route{}, 0)
	b.bring(b.connect(1), Frame{Tickers: []feeds.Ticker{{Header: b.header(0)}}})
	b.pass(2 * time.Minute)
	late, _ := join[feeds.Ticker](b, Member{Symbol: "A", StaleAfter: time.Minute})
	b.expectReason(t, late, health.Silent)
}

func TestNamesThatDifferOnlyInCaseHaveStatesOfTheirOwn(t *testing.T) {
	b := newBench()
	var members []Member
	for i, name := range []string{"kline_1m", "kline_1M"} {
		b.AddFeed(i+1, Route{Channel: name})
		members = append(members, Member{ID: i + 1, Feed: i + 1, Symbol: name, Selector: feeds.Selector{Kind: feeds.KindRaw, Symbol: name}})
	}
	sub := Subscribe(b.Hub, members, new(collector[feeds.Raw]), b.step())
	b.connect(1)
	b.Settle(b.now)
	for name, want := range map[string]health.Reason{"kline_1m": health.Live, "KLINE_1m": health.Live, "kline_1M": health.Connecting} {
		if got, found := sub.StateOf(name); !found || got.Reason != want {
			t.Errorf("%s has the reason %q, want %q", name, got.Reason, want)
		}
	}
}

func TestATakeoverDoesNotPutOffTheRenewalOfASilentChannel(t *testing.T) {
	b := newBench()
	followA[feeds.Ticker](b, Route{Resubscribes: true}, time.Minute)
	b.bring(b.connect(1), Frame{Tickers: []feeds.Ticker{{Header: b.header(0)}}})
	b.pass(30 * time.Second)
	b.connect(2)
	b.Down(1, 1, feeds.CauseReconnect, errNoValue, b.step())
	b.pass(30 * time.Second)
	b.expectRenewalSoon(t)
}
