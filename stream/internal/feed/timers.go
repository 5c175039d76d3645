package feed

import (
	"container/heap"
	"time"
)

// timer is one deadline. Most are set once and look, when they fire, whether the
// deadline has moved, so that a frame touches none.
type timer struct {
	fire  func(now time.Time)
	at    time.Time // zero while it is not set
	index int
}

// timers is a heap of the timers that are set, the earliest first.
type timers []*timer

func (t timers) Len() int           { return len(t) }
func (t timers) Less(i, j int) bool { return t[i].at.Before(t[j].at) }

func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].index, t[j].index = i, j
}

// Push and Pop only resize the slice, so that no timer passes through an interface.
func (t *timers) Push(any) {}

func (t *timers) Pop() any {
	last := len(*t) - 1
	(*t)[last] = nil
	*t = (*t)[:last]
	return nil
}

// set has x fire at the given time, whatever it was set to.
func (t *timers) set(x *timer, at time.Time) {
	if x.at.IsZero() {
		x.index = len(*t)
		*t = append(*t, x)
	}
	x.at = at
	heap.Fix(t, x.index)
}

// setBy has x fire no later than at, unless that is the zero time.
func (t *timers) setBy(x *timer, at time.Time) {
	if !at.IsZero() && (x.at.IsZero() || at.Before(x.at)) {
		t.set(x, at)
	}
}

func (t *timers) stop(x *timer) {
	if !x.at.IsZero() {
		heap.Remove(t, x.index)
		x.at = time.Time{}
	}
}

func (t timers) next() time.Time {
	if len(t) == 0 {
		return time.Time{}
	}
	return t[0].at
}

func (t *timers) fire(now time.Time) {
	// The bound ends the loop if timers keep setting themselves to now.
	for n := len(*t); n > 0 && len(*t) > 0 && !t.next().After(now); n-- {
		x := (*t)[0]
		t.stop(x)
		x.fire(now)
	}
}
