package stream

// queue is a ring that grows as needed. An item keeps its index for as long as
// it is queued: start is the oldest, and end the next to be given out.
type queue[T any] struct {
	ring       []T
	start, end uint64
}

func (q *queue[T]) len() int { return int(q.end - q.start) }

func (q *queue[T]) at(i uint64) *T { return &q.ring[i&uint64(len(q.ring)-1)] }

// push adds a zero item and returns it.
func (q *queue[T]) push() *T {
	if q.len() == len(q.ring) {
		old := *q
		q.ring = make([]T, max(8, 2*len(old.ring)))
		for i := q.start; i < q.end; i++ {
			*q.at(i) = *old.at(i)
		}
	}
	q.end++
	return q.at(q.end - 1)
}

// drop removes the oldest item.
func (q *queue[T]) drop() {
	var zero T
	*q.at(q.start) = zero
	q.start++
}

// shrink gives back the memory of a burst that has drained.
func (q *queue[T]) shrink() {
	if q.len() == 0 && len(q.ring) > 128 {
		q.ring = nil
	}
}
