package model

import (
	"fmt"

	"github.com/pricewatch/pricewatch/feeds"
)

// orderHistory is which recent entries of a series of orders a consumer has had.
type orderHistory struct {
	gaps int
	told map[int]int // for each entry, how many gaps had come when it last did
}

func (h *orderHistory) note(n int) {
	if h.told == nil {
		h.told = map[int]int{}
	}
	h.told[n] = h.gaps
	if len(h.told) < 2*rememberedOrders {
		return
	}
	for old := range h.told {
		if old < n-rememberedOrders {
			delete(h.told, old)
		}
	}
}

const rememberedOrders = 512

// superseded reports whether a later entry of the same order has come.
func (h *orderHistory) superseded(n int) bool {
	later := [...][]int{opens: {n + untilPartly, n + untilEnd}, fillsPartly: {n + untilEnd - untilPartly}, ends: nil}
	for _, entry := range later[n%3] {
		if _, told := h.told[entry]; told {
			return true
		}
	}
	return false
}

// hasAllOpen reports whether every order that is open just after an entry has come, as it is then.
func (h *orderHistory) hasAllOpen(at int) bool {
	for n := at - untilPartly; n <= at; n++ {
		_, told := h.told[n]
		if n > untilEnd && openAt(n, at) && !told {
			return false
		}
	}
	return true
}

// owed counts the orders that are open just after an entry, and that a snapshot may
// yet bring: they have never come, or not since the gap before the latest.
func (h *orderHistory) owed(at int) (count int) {
	for n := at - untilPartly; n <= at; n++ {
		gapsThen, told := h.told[n]
		outstanding := !told || gapsThen < h.gaps-1
		if n > untilEnd && openAt(n, at) && outstanding {
			count++
		}
	}
	return count
}

// checkOrder judges entry n of a series of orders. Each order only moves forward. One
// that is open may be said once more after a gap, and one that a gap passed over may follow late.
func (j *judge) checkOrder(event feeds.Event, n int) error {
	gap := event.Meta().Gap
	if gap != nil {
		j.orders.gaps++
	}
	gapsThen, told := j.orders.told[n]
	j.orders.note(n)
	restated := gapsThen < j.orders.gaps && n%3 != ends
	switch {
	case j.orders.superseded(n):
		return fmt.Errorf("%w: entry %d came after a later one of its order", errReordered, n)
	case told && !restated:
		return fmt.Errorf("%w: entry %d came twice", errRepeated, n)
	case j.position == 0, n <= j.position:
		return nil
	case gap == nil && j.followsOpenOrders(n), gap == nil && j.followsOpenOrders(j.firstUnheard(n)):
		return nil
	}
	return j.checkAdvance(event, n)
}

// firstUnheard returns the start of the run of omitted entries that ends just before entry n, or n.
func (j *judge) firstUnheard(n int) int {
	for n-1 > j.position && j.series.tally(n-1, n-1)[omitted] == 1 {
		n--
	}
	return n
}

// followsOpenOrders reports whether entry n can come next after a start or a gap that brought an open order.
func (j *judge) followsOpenOrders(n int) bool {
	if !j.resumed {
		return false
	}
	earlier := j.previous.Meta().Gap
	dropped := earlier != nil && earlier.Count > 0
	switch {
	case dropped && j.entry < j.position && n-j.position-1 <= int(earlier.Count):
		return true // an order that was said again carried the count of those between
	case openAt(j.entry, n) && openAt(n, n):
		return true // it is the other open order
	case j.entry%3 != opens:
		return false
	case n == j.entry+ends:
		return dropped // the other was open too, and the gap counts it
	}
	return n == j.entry+3 // the other had ended, which a snapshot does not report
}
