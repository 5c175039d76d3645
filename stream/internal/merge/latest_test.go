package merge

import (
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

func ticker(h feeds.Header, n int) feeds.Ticker { return feeds.Ticker{Header: h, Price: number(n)} }
func quote(h feeds.Header, n int) feeds.Quote   { return feeds.Quote{Header: h, Seq: uint64(n)} }

func position(h feeds.Header, n int) feeds.Position {
	return feeds.Position{Header: h, Size: feeds.Some(number(n))}
}

// order is filled by n%10, and is cancelled if n is 10 or more. Each connection stamps its own.
func order(h feeds.Header, n int) feeds.Order {
	h.Time = h.Received
	e := feeds.Order{Header: h, ID: h.Symbol, Status: "open", Filled: feeds.Some(number(n % 10))}
	if n >= 10 {
		e.Status = "canceled"
	}
	return e
}

func TestAnOrderOnlyMovesForward(t *testing.T) {
	for _, c := range []struct{ name, sent, want string }{
		{"the filled size never falls", "A2 A1 A3", "A2 A3"},
		{"a final status is final", "A11 A1 A2", "A11"},
		{"a final order may yet report a fill", "A11 A12", "A11 A12"},
		{"a repeat is dropped", "A1 A1 A11 A11", "A1 A11"},
		{"orders do not affect each other", "A12 B1", "A12 B1"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newScript(t, Orders, order)
			s.bring(1, c.sent)
			s.expect(c.want)
		})
	}
}

func TestALateSubscriberGetsNoOrderThatIsDoneOrFromBeforeALoss(t *testing.T) {
	s := newScript(t, Orders, order)
	s.bring(1, "A1 B1 C1 B11")
	s.expectCurrent("A1 C1")
	s.down(1)
	s.expectCurrent("")
	s.up(1)
	s.replay(1, "C1")
	s.expectCurrent("C1")
}

func TestALateSubscriberGetsNoStateFromBeforeAnOutage(t *testing.T) {
	s := newScript(t, Tickers, ticker)
	s.bring(1, "A1 B2 A3")
	s.expectCurrent("B2 A3")
	s.down(1)
	s.up(1)
	s.bring(1, "B4")
	s.expectCurrent("B4")
}

func TestAConnectionWhoseAckWasLateDoesNotSetStateBack(t *testing.T) {
	s := newScript(t, Tickers, ticker)
	s.bring(1, "A5")
	s.down(1)
	s.up(2)
	s.bring(2, "A4 A6")
	s.expect("A5 lose:reconnect A6")
}

func TestAVenueWhoseClockWentBackIsFollowedInTheEnd(t *testing.T) {
	s := newScript(t, Tickers, ticker)
	s.bring(1, "A5")
	s.down(1)
	s.up(2)
	s.now = s.now.Add(maxSkew)
	s.bring(2, "A1")
	s.expect("A5 lose:reconnect A1")
}

// instantPosition has the same time as every other.
func instantPosition(h feeds.Header, n int) feeds.Position {
	h.Time = start
	return position(h, n)
}

func TestAValueThatMayBeOlderThanAnotherConnectionsIsWithheld(t *testing.T) {
	s := newScript(t, Positions, instantPosition)
	s.up(2)
	s.events.Cover(2, 1, s.step())
	s.bring(1, "A3")
	s.down(1)
	s.bring(2, "A2 A3 A4")
	s.expect("A3 lose:reconnect A3 A4")
}

func TestASnapshotThatMayBeOlderThanAnotherConnectionsValueIsNotUsed(t *testing.T) {
	s := newScript(t, Positions, instantPosition)
	s.up(2)
	s.bring(1, "A2")
	s.down(1)
	s.replay(2, "A1")
	s.expect("A2 lose:reconnect")
}

func TestAStandbyThatRestatesOneSymbolSetsNoOtherBack(t *testing.T) {
	s := newScript(t, Positions, instantPosition)
	s.up(2)
	s.replay(2, "B1")
	s.bring(1, "A2 A3")
	s.down(1)
	s.bring(2, "A2 A3")
	s.expect("A2 A3 lose:reconnect B1 lose:reconnect A3")
}

func TestAValueThatATakeoverSkippedDoesNotComeLater(t *testing.T) {
	s := newScript(t, Positions, instantPosition)
	s.up(2)
	s.bring(1, "C1")
	s.bring(2, "A2 B2 A3 A4")
	s.down(1)
	s.down(2)
	s.up(1)
	s.bring(1, "A2 B2 A3 A4 A5")
	s.expect("C1 lose:reconnect B2 A4 lose:reconnect A5")
}

func TestASuccessorThatStartedEarlierRepeatsNoValue(t *testing.T) {
	s := newScript(t, Tickers, ticker)
	s.up(2)
	s.events.Cover(2, 1, s.step())
	s.bring(1, "A2")
	s.down(1)
	s.bring(2, "A1 A2 A3")
	s.expect("A2 A3")
}

func TestASuccessorThatStartedEarlierRepeatsNoCandle(t *testing.T) {
	s := newScript(t, Candles, func(h feeds.Header, n int) feeds.Candle {
		h.Time = time.Time{}
		return feeds.Candle{Header: h, Start: start, Volume: feeds.Some(number(n))}
	})
	s.up(2)
	s.events.Cover(2, 1, s.step())
	s.bring(1, "A2")
	s.down(1)
	s.bring(2, "A1 A2 A3")
	s.expect("A2 A3")
}

func TestASuccessorsSnapshotRepeatsNothingThatItDeliveredBefore(t *testing.T) {
	s := newScript(t, Positions, position)
	s.bring(1, "A1")
	s.up(2)
	s.events.Cover(2, 1, s.step())
	s.down(1)
	s.up(1)
	s.replay(1, "A1 B2")
	s.events.Cover(1, 2, s.step())
	s.down(2)
	s.expect("A1 B2 restated")
}

func TestAStandbyRestatesTheAccountAsItIsNow(t *testing.T) {
	s := newScript(t, Orders, order)
	s.up(2)
	s.replay(2, "A1 B1")
	s.bring(1, "A2 B11")
	s.bring(2, "A2 B11")
	s.events.Broken(2, false, s.step())
	if s.events.source(2).snapshot != nil {
		t.Error("a snapshot outlived an unreadable frame")
	}
	s.replay(2, "A2")
	s.down(1)
	s.expect("A2 B11 lose:reconnect A2 restated")
}

func TestOneOldQuoteIsAStrayAndTwoMeanARestart(t *testing.T) {
	s := newScript(t, Quotes, quote)
	s.bring(1, "A8 A7 A9 A1")
	if s.events.InDoubt() {
		t.Error("a stray quote casts doubt")
	}
	s.bring(1, "A2")
	if !s.events.InDoubt() {
		t.Error("two old quotes cast none")
	}
	s.expire(s.events)
	s.bring(1, "A3")
	s.expect("A8 A9 lose:sequence A3")
}

func TestAnotherSymbolsQuotesDoNotHideARestart(t *testing.T) {
	s := newScript(t, Quotes, quote)
	s.bring(1, "A8 A1 B1 A2 B2")
	if !s.events.InDoubt() {
		t.Error("two old quotes cast no doubt")
	}
	s.expire(s.events)
	s.bring(1, "A3")
	s.expect("A8 B1 B2 lose:sequence A3")
}

func TestASnapshotThatIsBehindTheStreamDoesNotRestoreTheAccount(t *testing.T) {
	s := newScript(t, Orders, order)
	s.bring(1, "A2 B11")
	s.down(1)
	s.up(1)
	s.replay(1, "A1")
	s.expect("A2 B11 lose:reconnect")
	s.replay(1, "A2 B11")
	s.expect("A2 restated")
}

func TestNobodyWaitsForASnapshotThatAStandbyHadToDiscard(t *testing.T) {
	s := newScript(t, Positions, position)
	s.up(2)
	if !s.events.AwaitsSnapshot(2) {
		t.Error("a new source's snapshot is not awaited")
	}
	s.replay(2, "A1")
	s.events.Broken(2, true, s.step())
	if s.events.AwaitsSnapshot(2) {
		t.Error("a snapshot that has come and gone is still awaited")
	}
}
