package ring

import (
	"math/rand/v2"
	"testing"
)

func TestItemsKeepTheirPositionsAsTheQueueGrowsAndWraps(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var q Queue[uint64]
	var pushed, dropped uint64
	for range 100 {
		for range random.IntN(300) {
			item := q.Push()
			if *item != 0 {
				t.Fatalf("a new item holds %d", *item)
			}
			pushed++
			*item = pushed
		}
		q.Shrink()
		if q.Start() != dropped || q.End() != pushed {
			t.Fatalf("it spans %d to %d, want %d to %d", q.Start(), q.End(), dropped, pushed)
		}
		for i := q.Start(); i < q.End(); i++ {
			if *q.At(i) != i+1 {
				t.Fatalf("position %d holds %d", i, *q.At(i))
			}
		}
		for range min(random.IntN(400), q.Len()) {
			dropped++
			if *q.Oldest() != dropped {
				t.Fatalf("the oldest is %d, want %d", *q.Oldest(), dropped)
			}
			q.Drop()
		}
		q.Shrink()
	}
}

func TestShrinkGivesBackOnlyTheRoomOfABurst(t *testing.T) {
	for burst, want := range map[int]int{keptSize: keptSize, keptSize + 1: 0} {
		var q Queue[int]
		for range burst {
			q.Push()
		}
		for range burst {
			q.Drop()
		}
		q.Shrink()
		if len(q.items) != want {
			t.Errorf("after %d items it keeps room for %d, want %d", burst, len(q.items), want)
		}
	}
}
