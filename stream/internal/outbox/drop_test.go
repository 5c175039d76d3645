package outbox

import (
	"math/rand/v2"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

func TestDropLosesTheOldestAndKeepsEachSymbolsLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Two wait in the channel, one is on offer, and the store has room for three.
		o := running[feeds.Quote](t, Config{Policy: Drop, Buffer: 5})
		put(o, quote("A", 1), quote("A", 2), quote("A", 3), quote("B", 4), withGap(quote("A", 5), feeds.CauseReconnect))
		put(o, quote("A", 6), quote("A", 7), quote("A", 8))
		expect(t, o, "A1 A2 A3 B4 A7(reconnect (2 dropped)) A8")
		if o.meter.Drops.Load() != 2 || o.meter.Gaps.Load() != 0 {
			t.Errorf("counted %d drops and %d new gaps, want 2 and 0", o.meter.Drops.Load(), o.meter.Gaps.Load())
		}
		if !o.DroppedSince("A", time.Unix(3, 0)) {
			t.Error("no drop is reported after A3")
		}
		if o.DroppedSince("A", time.Unix(7, 0)) || o.DroppedSince("B", time.Unix(4, 0)) {
			t.Error("a drop is reported after A7 or B4")
		}
	})
}

func TestEachDroppedEventIsCountedOnTheNextOfItsSymbol(t *testing.T) {
	for seed := range uint64(100) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			o := running[feeds.Quote](t, Config{Policy: Drop, Buffer: 1 + random.IntN(12)})
			sent, got := map[string]int{}, map[string]int{}
			check := func(q feeds.Quote) {
				got[q.Symbol]++
				if q.Gap != nil {
					got[q.Symbol] += int(q.Gap.Count)
				}
				if int(q.Seq) != got[q.Symbol] {
					t.Fatalf("seed %d: got %d with gap %v, want %d", seed, q.Seq, q.Gap, got[q.Symbol])
				}
			}
			for range 200 {
				symbol := strconv.Itoa(random.IntN(4))
				sent[symbol]++
				put(o, quote(symbol, sent[symbol]))
				if random.IntN(3) == 0 {
					check(<-o.C())
					synctest.Wait()
				}
			}
			for _, q := range drain(o) {
				check(q)
			}
			for symbol, n := range sent {
				if got[symbol] != n {
					t.Errorf("seed %d: %d of %d events are accounted for", seed, got[symbol], n)
				}
			}
		})
	}
}

func TestTheByteLimitCountsWhatWaitsInTheChannel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Book](t, Config{Policy: Drop})
		const sent = 300
		mebibyte := make([]feeds.Level, 1<<20/32)
		for n := range sent {
			put(o, feeds.Book{Header: header("A", n), Seq: uint64(n), Bids: mebibyte})
		}
		books := drain(o)
		if len(books) < 60 || len(books) > 64 {
			t.Errorf("%d MiB waited, want nearly 64", len(books))
		}
		if last := books[len(books)-1]; last.Seq != sent-1 {
			t.Errorf("the last book is %d, want the newest", last.Seq)
		}
	})
}

func TestAnEventOverTheByteLimitIsStillDelivered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Book](t, Config{Policy: Drop})
		huge := feeds.Book{Bids: make([]feeds.Level, storeBytes/32+1)}
		put(o, feeds.Book{}, huge)
		if books := drain(o); len(books) != 2 {
			t.Errorf("got %d books, want 2", len(books))
		}
	})
}
