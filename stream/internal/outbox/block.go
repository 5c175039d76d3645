package outbox

import (
	"context"
	"math"
)

// lastResort bounds a blocking outbox whose producer cannot wait: before the
// consumer has the channel, or while connection after connection is given up.
var lastResort = limit{events: math.MaxInt, bytes: 2 * storeBytes}

// block has the producer wait while the store is full.
type block struct {
	limit limit
	armed bool          // someone may be reading
	room  chan struct{} // closed when a full store has room again
}

func (b *block) full(events, bytes int) bool {
	return b.armed && b.limit.passedBy(events+1, bytes)
}

// hasRoom is true some way below the limit, so that the producer does not wait for each event.
func (b *block) hasRoom(events, bytes int) bool {
	return !b.limit.passedBy(events+events/8+1, bytes+bytes/8)
}

func (b *block) release() {
	if b.room != nil {
		close(b.room)
		b.room = nil
	}
}

// Arm says that the consumer has the channel. Until then nobody can make room, so nobody waits for it.
func (o *Outbox[E]) Arm() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.block != nil {
		o.block.armed = true
	}
}

// mustWait needs o.mu.
func (o *Outbox[E]) mustWait() bool {
	return o.block != nil && !o.finished && o.block.full(o.store.len(), o.store.bytes())
}

// AwaitRoom returns when the producer may go on, or ctx ends.
func (o *Outbox[E]) AwaitRoom(ctx context.Context) {
	o.mu.Lock()
	if !o.mustWait() {
		o.mu.Unlock()
		return
	}
	if o.block.room == nil {
		o.block.room = make(chan struct{})
	}
	room := o.block.room
	o.mu.Unlock()
	select {
	case <-room:
	case <-o.ctx.Done():
	case <-ctx.Done():
	}
}
