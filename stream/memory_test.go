package stream_test

import (
	"net/http"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// These tests measure the whole process, so none is parallel.

func bytesAllocatedBy(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func heapHeld() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestDeltasForAStalledConsumerCostNoMoreThanForOneThatReads(t *testing.T) {
	const books, levels, buffer = 1000, 100, 2048
	cost := func(stalled bool) uint64 {
		b, names := newBareSocket(t, false), madeUpSymbols(books)
		defer b.client.Close()
		sub := subscribe(b.rig, feeds.Deltas(names...), &stream.SubscribeOptions{Buffer: buffer})
		update := func(seq, levels int) {
			for _, symbol := range names {
				b.peer.send(bareUpdate(symbol, seq, levels))
			}
			b.flush()
			for i := 0; i < books && !stalled; i++ {
				next(b.rig, sub)
			}
		}
		update(1, levels)
		for seq := 2; seq <= 4; seq++ { // enough to fill the buffer
			update(seq, 0)
		}
		return bytesAllocatedBy(func() {
			update(5, 0)
			update(6, 0)
		})
	}
	if reading, stalled := cost(false), cost(true); stalled > 2*reading {
		t.Errorf("updates allocate %d KiB for a stalled consumer, and %d KiB for one that reads", stalled>>10, reading>>10)
	}
}

func TestAStalledConsumerOfDeepBooksHoldsNoMoreThanItsBuffer(t *testing.T) {
	const levels, updates, limit, slack = 5000, 400, 64 << 20, 16 << 20
	for name, start := range map[string]func(*rig) (levelsOfAnUpdate int){
		"books": func(r *rig) int {
			subscribe(r, feeds.Books("A").WithDepth(levels), nil)
			return 0
		},
		"deltas that are snapshots": func(r *rig) int {
			subscribe(r, feeds.Deltas("A"), nil)
			return levels
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBareSocket(t, false)
			levelsOfAnUpdate := start(b.rig)
			b.peer.send(bareUpdate("A", 1, levels))
			b.flush()
			before := heapHeld()
			for seq := 2; seq <= updates; seq++ {
				b.peer.send(bareUpdate("A", seq, levelsOfAnUpdate))
			}
			b.flush()
			if held := heapHeld() - before; held > limit+slack {
				t.Errorf("%d MiB are held, against a limit of %d", held>>20, limit>>20)
			}
		})
	}
}

func TestATopicAllocatesInProportionToItsSymbols(t *testing.T) {
	for name, shared := range map[string]bool{"separate channels": false, "one shared channel": true} {
		t.Run(name, func(t *testing.T) {
			cost := func(count int) uint64 {
				b, names := newBareSocket(t, shared), madeUpSymbols(count)
				return bytesAllocatedBy(func() {
					b.must(subscribe(b.rig, feeds.Trades(names...), nil).Close())
					b.must(b.client.Close())
				})
			}
			if few, many := cost(1000), cost(10000); many > 15*few {
				t.Errorf("10,000 symbols allocate %d KiB, and 1,000 allocate %d KiB", many>>10, few>>10)
			}
		})
	}
}

func TestTheWaitForASnapshotEndsWithItsBook(t *testing.T) {
	const spareGoroutines = 10
	names := madeUpSymbols(200)
	r := newRig(t, ts.Binance, setup{fake: ts.Options{Symbols: append(slices.Clone(names), "BTCUSDT")}})
	var unanswered atomic.Int32
	newStage(r, staging{
		venue: func(address string) stream.Venue { return binance.New(binance.Config{URL: address}) }, // with its REST budget
		intercept: func(_ http.ResponseWriter, request *http.Request) bool {
			if request.URL.Path != binanceDepthPath {
				return false
			}
			unanswered.Add(1)
			defer unanswered.Add(-1)
			<-request.Context().Done()
			return true
		},
	})
	r.observe(feeds.KindTrade, everyEvent, r.symbol).deliver(r.symbol, 1) // keeps the socket open
	before := runtime.NumGoroutine()

	books := r.observe(feeds.KindBook, everyEvent, names...)
	r.until("snapshots are asked for", func() bool { return unanswered.Load() > 0 })
	r.must(books.close())
	r.until("their requests and goroutines have ended", func() bool {
		return unanswered.Load() == 0 && runtime.NumGoroutine() <= before+spareGoroutines
	})
}
