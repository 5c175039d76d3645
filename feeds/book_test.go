package feeds_test

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
)

func level(price, size int) feeds.Level {
	return feeds.Level{Price: feeds.Dec(strconv.Itoa(price)), Size: feeds.Dec(strconv.Itoa(size))}
}

func TestOrderBookAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var book feeds.OrderBook
	model := [2]map[int]int{{}, {}}
	for seq := uint64(1); seq < 3000; seq++ {
		d := feeds.Delta{Snapshot: seq == 1, Prev: seq - 1, Seq: seq}
		var want [2][]feeds.Level
		for side, changes := range []*[]feeds.Level{&d.Bids, &d.Asks} {
			distances, sign := make([]int, random.IntN(40)), 2*side-1
			for i := range distances {
				distances[i] = 1 + random.IntN(400)
			}
			if seq%3 != 0 {
				slices.Sort(distances)
			}
			for _, distance := range distances {
				size := random.IntN(9)
				if seq/300%2 == 1 && random.IntN(20) > 0 {
					size = 0 // in turns the book drains and fills
				}
				if *changes, model[side][distance] = append(*changes, level(100+sign*distance, size)), size; size == 0 {
					delete(model[side], distance)
				}
			}
			for _, distance := range slices.Sorted(maps.Keys(model[side])) {
				if seq%20 == 0 {
					want[side] = append(want[side], level(100+sign*distance, model[side][distance]))
				}
			}
		}
		if err := book.Apply(d); err != nil {
			t.Fatal(err)
		}
		if got, _ := book.Snapshot(); seq%20 == 0 && (!slices.Equal(got.Bids, want[0]) || !slices.Equal(got.Asks, want[1])) {
			t.Fatalf("at %d: got %v, want %v", seq, got, want)
		}
	}
}

// The price trends, and leaves a level behind now and then, so that pages thin out.
func TestATrendingBookKeepsEveryLevelLeftBehind(t *testing.T) {
	var book feeds.OrderBook
	var want []feeds.Level
	for price := 1; price <= 6000; price++ {
		d := feeds.Delta{Snapshot: price == 1, Prev: uint64(price - 1), Seq: uint64(price), Bids: []feeds.Level{level(price, 1)}}
		if old := price - 100; old > 0 && old%20 != 0 {
			d.Bids = append(d.Bids, level(old, 0))
		}
		if price%20 == 0 || price > 5900 {
			want = append(want, level(price, 1))
		}
		if err := book.Apply(d); err != nil {
			t.Fatal(err)
		}
	}
	slices.Reverse(want)
	if got, _ := book.Snapshot(); !slices.Equal(got.Bids, want) {
		t.Errorf("got %v, want %v", got.Bids, want)
	}
}

func TestAHugeSnapshotInAnyOrderKeepsItsBestLevels(t *testing.T) {
	var want []feeds.Level
	for price := range 4 * feeds.MaxDepth {
		want = append(want, level(price, 1))
	}
	asks := slices.Clone(want)
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(asks), func(i, j int) { asks[i], asks[j] = asks[j], asks[i] })
	var book feeds.OrderBook
	err := book.Apply(feeds.Delta{Snapshot: true, Asks: asks})
	var readers sync.WaitGroup
	for range 2 { // reading changes nothing, as the race detector checks
		readers.Go(func() {
			if got, _ := book.Snapshot(); err != nil || !slices.Equal(got.Asks, want[:feeds.MaxDepth]) {
				t.Errorf("%d levels, %v", len(got.Asks), err)
			}
		})
	}
	readers.Wait()
}

func TestAWrongBookIsWithheldUntilASnapshot(t *testing.T) {
	snapshot := feeds.Delta{Snapshot: true, Seq: 5, Bids: []feeds.Level{level(10, 1)}, Asks: []feeds.Level{level(13, 1)}}
	for name, bad := range map[string]feeds.Delta{
		"hole":     {Prev: 6, Seq: 7},
		"crossed":  {Prev: 5, Seq: 6, Bids: []feeds.Level{level(13, 1)}},
		"negative": {Prev: 5, Seq: 6, Asks: []feeds.Level{level(14, -1)}},
	} {
		var book feeds.OrderBook
		if err := errors.Join(book.Apply(snapshot), book.Apply(feeds.Delta{Prev: 3, Seq: 4, Bids: []feeds.Level{level(99, 1)}})); err != nil {
			t.Fatal(err)
		}
		err := book.Apply(bad)
		if _, ok := book.Top(1); ok || !errors.Is(err, feeds.ErrBadBook) || book.Apply(feeds.Delta{Prev: bad.Seq, Seq: 9}) == nil {
			t.Errorf("%s: %v, and the book is still offered", name, err)
		}
		err = book.Apply(snapshot)
		top, _ := book.Top(1)
		if mid, _ := top.Mid(); err != nil || mid != feeds.Dec("11.5") {
			t.Errorf("%s: after a snapshot the mid is %s, %v", name, mid, err)
		}
	}
}

func TestABooksMemoryIsBounded(t *testing.T) {
	var book feeds.OrderBook
	for seq := range 2 * feeds.MaxDepth {
		if err := book.Apply(feeds.Delta{Snapshot: seq == 0, Prev: uint64(seq), Seq: uint64(seq + 1), Bids: []feeds.Level{level(seq, 1)}}); err != nil {
			t.Fatal(err)
		}
	}
	// Once levels are forgotten, one beyond them would follow a hole.
	err := book.Apply(feeds.Delta{Prev: 2 * feeds.MaxDepth, Seq: 1e6, Bids: []feeds.Level{level(2*feeds.MaxDepth-1, 0), level(5, 1)}})
	if all, _ := book.Snapshot(); err != nil || len(all.Bids) != feeds.MaxDepth-1 || all.Bids[len(all.Bids)-1] != level(feeds.MaxDepth, 1) {
		t.Errorf("%d levels, %v", len(all.Bids), err)
	}
}

func TestSequencerKeepsUpdatesAcrossSnapshotsThatAreTooOld(t *testing.T) {
	var applied []uint64
	s := feeds.Sequencer{Applied: func(d *feeds.Delta) { applied = append(applied, d.Seq) }}
	add := func(seqs ...uint64) (err error) {
		for _, seq := range seqs {
			err = errors.Join(err, s.Add(&feeds.BookUpdate{From: seq - 1, To: seq - 1, Seq: seq}))
		}
		return err
	}
	join := func(seq uint64) error { return s.Join(&feeds.BookUpdate{Snapshot: true, Seq: seq}) }
	if err := add(12, 11, 12, 13); err != nil || !errors.Is(join(9), feeds.ErrBadBook) || join(11) != nil || add(13, 15, 14, 17) != nil {
		t.Fatal("the wrong snapshot was taken, or an update refused")
	}
	if _, open := s.Hole(); !open || !slices.Equal(applied, []uint64{11, 12, 13, 14, 15}) {
		t.Errorf("applied %v", applied)
	}
	var err error
	for seq := uint64(18); seq < 20000 && err == nil; seq++ {
		err = add(seq)
	}
	if _, live := s.Seq(); live || !errors.Is(err, feeds.ErrBadBook) {
		t.Errorf("an endless hole gave %v", err)
	}
}
