package model

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pricewatch/pricewatch/feeds"
)

var (
	events   = flag.Int64("model.events", 20000, "the least number of events to deliver and judge, over all worlds")
	seed     = flag.Uint64("model.seed", 1, "the seed of every world's actions")
	only     = flag.String("model.world", "", "run only the worlds whose name starts with this, such as edgex/2")
	patience = flag.Duration("model.patience", time.Minute, "how long a wait may take before it is a failure")
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestNothingIsWrongOrMissedUntold(t *testing.T) {
	began, score := time.Now(), newScore()
	var worlds []*world
	for i, v := range venues {
		for connections := 1; connections <= 2; connections++ {
			if strings.HasPrefix(fmt.Sprintf("%s/%d", v.name, connections), *only) {
				random := rand.New(rand.NewPCG(*seed, uint64(2*i+connections)))
				worlds = append(worlds, newWorld(t, v, connections, random, score))
			}
		}
	}
	if len(worlds) == 0 {
		t.Fatalf("no world's name starts with %q", *only)
	}
	defer func() { t.Logf("seed %d: %v in %.0f s", *seed, score, time.Since(began).Seconds()) }()

	share(worlds)
	play(t, worlds, func(w *world) bool { return w.rounds >= 2 && w.delivered.Load() >= w.quota/4 })
	before := measure(score)
	play(t, worlds, func(w *world) bool { return w.rounds >= 4 && w.passes > 0 && w.delivered.Load() >= w.quota })
	checkGrowth(t, before, score, len(worlds))
}

// share gives each world a part of the events, in proportion to its kinds.
func share(worlds []*world) {
	kinds := 0
	for _, w := range worlds {
		kinds += len(w.venue.kinds)
	}
	for _, w := range worlds {
		w.quota = *events*int64(len(w.venue.kinds))/int64(kinds) + 1
	}
}

// play runs the worlds side by side, since each spends most of its time waiting.
func play(t *testing.T, worlds []*world, enough func(*world) bool) {
	t.Helper()
	var wg sync.WaitGroup
	for _, w := range worlds {
		wg.Go(func() {
			err := w.run(func(w *world) bool { return enough(w) || t.Failed() })
			if err != nil {
				t.Error(w.report(err))
			}
		})
	}
	wg.Wait()
	if t.Failed() {
		t.FailNow()
	}
}

// footprint is what the process holds after some events.
type footprint struct{ events, goroutines, heapKiB int }

func measure(score *score) footprint {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return footprint{int(score.total()), runtime.NumGoroutine(), int(stats.HeapAlloc >> 10)}
}

// checkGrowth compares two moments at which the same consumers were subscribed. The
// allowance is for bounded memory that is still filling, such as the client's recent orders.
func checkGrowth(t *testing.T, before footprint, score *score, worlds int) {
	t.Helper()
	const slackKiB, eventsPerKiB, fullWorldKiB = 4 << 10, 8, 6 << 10
	filling := min((int(score.total())-before.events)/eventsPerKiB, fullWorldKiB*worlds)
	limit := footprint{goroutines: before.goroutines + 15 + 3*worlds, heapKiB: before.heapKiB + slackKiB + 256*worlds + filling}
	deadline := time.Now().Add(*patience)
	for {
		after := measure(score)
		if after.goroutines <= limit.goroutines && after.heapKiB <= limit.heapKiB {
			t.Logf("from a quarter of the way to the end: %+v to %+v", before, after)
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("seed %d: the process grew from %+v to %+v", *seed, before, after)
		}
		time.Sleep(200 * time.Millisecond) // replaced connections may still be closing
	}
}

// score is what all the worlds have done.
type score struct {
	events                      map[feeds.Kind]*atomic.Int64
	faults, gaps, subscriptions atomic.Int64
}

func newScore() *score {
	s := &score{events: map[feeds.Kind]*atomic.Int64{}}
	for kind := range subscribers {
		s.events[kind] = new(atomic.Int64)
	}
	return s
}

func (s *score) count(event feeds.Event) {
	s.events[event.Kind()].Add(1)
	if event.Meta().Gap != nil {
		s.gaps.Add(1)
	}
}

func (s *score) total() (sum int64) {
	for _, count := range s.events {
		sum += count.Load()
	}
	return sum
}

func (s *score) String() string {
	var kinds []string
	for _, kind := range slices.Sorted(maps.Keys(s.events)) {
		kinds = append(kinds, fmt.Sprint(kind, " ", s.events[kind].Load()))
	}
	return fmt.Sprintf("%d events (%s), %d faults, %d gaps, %d subscriptions",
		s.total(), strings.Join(kinds, ", "), s.faults.Load(), s.gaps.Load(), s.subscriptions.Load())
}
