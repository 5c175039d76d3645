// Package ring has a queue whose items keep their position for as long as they wait.
package ring

// keptSize is the most items for which an empty Queue keeps room after Shrink.
const keptSize = 128

// Queue grows as needed. Its zero value is empty. It is not safe for concurrent use.
type Queue[T any] struct {
	items      []T
	start, end uint64
}

// Len returns how many items wait.
func (q *Queue[T]) Len() int { return int(q.end - q.start) }

// Start returns the position of the oldest item.
func (q *Queue[T]) Start() uint64 { return q.start }

// End returns the position that the next item will get.
func (q *Queue[T]) End() uint64 { return q.end }

// At returns the item at a position from Start up to, but not including, End.
func (q *Queue[T]) At(position uint64) *T { return &q.items[position&uint64(len(q.items)-1)] }

// Oldest returns the item at Start.
func (q *Queue[T]) Oldest() *T { return q.At(q.start) }

// Push adds a zero item and returns it.
func (q *Queue[T]) Push() *T {
	if q.Len() == len(q.items) {
		q.grow()
	}
	q.end++
	return q.At(q.end - 1)
}

func (q *Queue[T]) grow() {
	old := *q
	q.items = make([]T, max(8, 2*len(old.items)))
	for i := q.start; i < q.end; i++ {
		*q.At(i) = *old.At(i)
	}
}

// Drop removes the oldest item.
func (q *Queue[T]) Drop() {
	var zero T
	*q.Oldest() = zero
	q.start++
}

// Shrink gives back the memory of a burst, if it has drained.
func (q *Queue[T]) Shrink() {
	if q.Len() == 0 && len(q.items) > keptSize {
		q.items = nil
	}
}
