package outbox

import (
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/pricewatch/pricewatch/feeds"
)

// books is a producer of deltas, which answers Resync at once.
type books struct {
	outbox *Outbox[feeds.Delta]

	mu      sync.Mutex // guards the fields below, and calls of Put
	seq     map[string]uint64
	resyncs int
}

func newBooks(t *testing.T, buffer int) *books {
	b := &books{seq: map[string]uint64{}}
	b.outbox = running[feeds.Delta](t, Config{Policy: Drop, Buffer: buffer, Resync: b.resync})
	return b
}

func (b *books) change(symbol string) {
	b.mu.Lock()
	prev := b.seq[symbol]
	b.seq[symbol]++
	b.outbox.Put(&feeds.Delta{Header: header(symbol, int(prev+1)), Prev: prev, Seq: prev + 1})
	b.mu.Unlock()
	synctest.Wait()
}

func (b *books) resync(symbol string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.resyncs++
	seq := b.seq[symbol]
	b.outbox.Put(&feeds.Delta{Header: header(symbol, int(seq)), Snapshot: true, Seq: seq})
}

func TestAnySnapshotAnswersAResync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Delta](t, Config{Policy: Drop, Buffer: 2, Resync: func(string) {}})
		for n := range 10 {
			put(o, feeds.Delta{Header: header("A", n)})
		}
		drain(o)
		if !o.WantsSnapshot("A") {
			t.Error("no snapshot is wanted after the drops")
		}
		put(o, feeds.Delta{Header: header("A", 10), Snapshot: true})
		if o.WantsSnapshot("A") {
			t.Error("a second snapshot is wanted")
		}
	})
}

func TestOneSnapshotIsMadeWhenAStalledConsumerReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBooks(t, 4)
		for range 100 {
			b.change("A")
		}
		if b.resyncs != 0 {
			t.Errorf("%d snapshots were made for a consumer that is away", b.resyncs)
		}
		got := drain(b.outbox)
		last, want := got[len(got)-1], feeds.Gap{Cause: feeds.CauseSlowConsumer, Count: uint64(101 - len(got))}
		if !last.Snapshot || last.Seq != 100 {
			t.Fatalf("the last delta is %+v, want the present book", last)
		}
		if last.Gap == nil || *last.Gap != want {
			t.Errorf("got gap %v, want %v", last.Gap, want)
		}
		if b.outbox.DroppedSince("A", last.Received) || !b.outbox.DroppedSince("A", got[0].Received) {
			t.Error("the drops are not placed between the first delta and the snapshot")
		}
	})
}

func TestDeltasFollowOnOrStartAgainFromASnapshotWithAGap(t *testing.T) {
	for seed := range uint64(100) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			b := newBooks(t, 1+random.IntN(12))
			at := map[string]uint64{}
			check := func(d feeds.Delta) {
				follows := !d.Snapshot && d.Prev == at[d.Symbol] && d.Gap == nil
				restarts := d.Snapshot && d.Seq > at[d.Symbol] && d.Gap != nil
				if !follows && !restarts {
					t.Fatalf("seed %d: got %+v for a book at %d", seed, d, at[d.Symbol])
				}
				at[d.Symbol] = d.Seq
			}
			for range 200 {
				b.change(strconv.Itoa(random.IntN(3)))
				if random.IntN(3) > 0 {
					check(<-b.outbox.C())
					synctest.Wait()
				}
			}
			for _, d := range drain(b.outbox) {
				check(d)
			}
			for symbol, seq := range b.seq {
				if at[symbol] != seq {
					t.Errorf("seed %d: a book ends at %d of %d", seed, at[symbol], seq)
				}
			}
		})
	}
}

func TestChangesAreDroppedUntilALateSnapshotComes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Delta](t, Config{Policy: Drop, Buffer: 2, Resync: func(string) {}})
		change := feeds.Delta{Header: header("A", 1)}
		put(o, change, change, change, change)
		drain(o)
		change.Gap = &feeds.Gap{Cause: feeds.CauseReconnect}
		put(o, change, feeds.Delta{Header: header("A", 2), Snapshot: true})
		got := drain(o)
		if len(got) != 1 || !got[0].Snapshot {
			t.Fatalf("got %+v, want only the snapshot", got)
		}
		if want := (feeds.Gap{Cause: feeds.CauseReconnect, Count: 3}); *got[0].Gap != want {
			t.Errorf("got gap %v, want %v", got[0].Gap, want)
		}
	})
}

func TestEachChangeOwnsItsLevels(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Delta](t, Config{Policy: Drop})
		one := feeds.Level{Price: feeds.Dec("1")}
		levels := []feeds.Level{one}
		put(o, feeds.Delta{Bids: levels, Asks: levels})
		levels[0] = feeds.Level{}
		d := <-o.C()
		d.Bids = append(d.Bids, feeds.Level{})
		if d.Bids[0] != one || d.Asks[0] != one {
			t.Errorf("got bids %v and asks %v", d.Bids, d.Asks)
		}
	})
}
