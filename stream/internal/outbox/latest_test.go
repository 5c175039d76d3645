package outbox

import (
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
)

func TestAReplacedValueKeepsItsTurnAndIsNoLoss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Quote](t, Config{Policy: Latest})
		put(o, quote("A", 1), quote("B", 2), quote("C", 3), quote("B", 4), quote("A", 5))
		if backlog, drops := o.Stats(); backlog != 3 || drops != 0 {
			t.Errorf("got a backlog of %d and %d drops, want 3 and 0", backlog, drops)
		}
		expect(t, o, "A5 B4 C3")
	})
}

func TestAReplacedValueKeepsItsGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Quote](t, Config{Policy: Latest})
		// A is on offer, and B waits behind it.
		put(o, withGap(quote("A", 1), feeds.CauseReconnect), withGap(quote("B", 2), feeds.CauseSilence))
		put(o, quote("A", 3), quote("B", 4))
		expect(t, o, "A3(reconnect) B4(silence)")
	})
}

func TestABusySymbolNeitherStarvesNorIsStarved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Quote](t, Config{Policy: Latest})
		served := map[string]int{}
		for n := range 30 {
			put(o, quote("A", n), quote("B", n), quote("C", n), quote("A", n))
			served[(<-o.C()).Symbol]++
			synctest.Wait()
		}
		if served["A"] != 10 || served["B"] != 10 {
			t.Errorf("served %v, want 10 of each", served)
		}
	})
}

func TestAValueThatComesDuringAnOfferWaitsBehindTheOthers(t *testing.T) {
	l := &latest[feeds.Quote]{traits: kind.Quote}
	var e feeds.Quote
	l.push(new(quote("A", 1)))
	l.push(new(quote("B", 2)))
	l.pop(&e)
	l.push(new(withGap(quote("A", 3), feeds.CauseReconnect)))
	l.push(new(quote("A", 4)))
	l.pop(&e)
	if e.Seq != 2 {
		t.Errorf("got %+v, want B's turn", e)
	}
	l.pop(&e)
	if e.Seq != 4 || e.Gap == nil {
		t.Errorf("got %+v, want A's last value with the gap", e)
	}
	if l.len() != 0 || l.bytes() != 0 {
		t.Errorf("%d events and %d bytes are left", l.len(), l.bytes())
	}
}

func TestTooManySymbolsCostTheOldestWithAGap(t *testing.T) {
	l := &latest[feeds.Quote]{traits: kind.Quote, losses: &losses{meter: &Meter{}}}
	for n := range maxSymbols + 1 {
		l.push(new(quote(strconv.Itoa(n), n)))
	}
	newest := l.turns.At(l.turns.End() - 1)
	if l.len() != maxSymbols || newest.Gap == nil {
		t.Errorf("%d wait and the newest has gap %v, want %d and a gap", l.len(), newest.Gap, maxSymbols)
	}
}
