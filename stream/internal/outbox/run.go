package outbox

import (
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
	"github.com/pricewatch/pricewatch/stream/internal/ring"
)

// step is what Run does next.
type step int

const (
	offer step = iota
	again
	idle
	end
)

// Run feeds the channel from the store, and closes it at the end.
func (o *Outbox[E]) Run() {
	defer close(o.closed)
	defer close(o.channel.c)
	defer o.cancel()
	var e, zero E
	for o.ctx.Err() == nil {
		next, resync := o.next(&e)
		switch next {
		case offer:
			o.offer(&e)
			e = zero
		case again:
			if resync != nil {
				o.resync(resync.symbol)
			}
		case idle:
			select {
			case <-o.wake:
			case <-o.ctx.Done():
			}
		case end:
			return
		}
	}
}

// next takes an event from the store, or else a book that needs a snapshot.
func (o *Outbox[E]) next(e *E) (step, *brokenBook) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.inHand = false
	if o.deltas != nil {
		if book := o.deltas.invite(); book != nil {
			return again, book
		}
	}
	o.inHand = o.store.pop(e)
	if o.block != nil && o.block.hasRoom(o.store.len(), o.store.bytes()) {
		o.block.release()
	}
	switch {
	case o.inHand:
		return offer, nil
	case o.store.len() > 0:
		return again, nil
	case o.finished:
		return end, nil
	}
	o.queueing.Store(!o.store.bypassable())
	return idle, nil
}

// offer returns when the consumer has taken e, or a newer value of it, or has gone.
func (o *Outbox[E]) offer(e *E) {
	for wait := firstPoll; !o.channel.admits(e); wait = min(2*wait, lastPoll) {
		select {
		case <-time.After(wait):
		case <-o.ctx.Done():
			return
		}
	}
	for !o.channel.trySend(e) {
		select {
		case o.channel.c <- *e:
			o.channel.note(e)
			return
		case <-o.wake:
			o.refresh(e)
		case <-o.ctx.Done():
			return
		}
	}
}

func (o *Outbox[E]) refresh(e *E) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.latest != nil {
		o.latest.refresh(e)
	}
}

// channel is the consumer's channel, bounded in bytes as well as in events.
// One goroutine at a time sends on it.
type channel[E feeds.EventType] struct {
	c       chan E
	payload func(*E) int    // nil if there is no need to count
	sizes   ring.Queue[int] // of the events sent last
	bytes   int             // their sum
}

func newChannel[E feeds.EventType](traits *kind.Traits[E], capacity int) channel[E] {
	c := channel[E]{c: make(chan E, capacity)}
	if capacity > 0 {
		c.payload = traits.Payload
	}
	return c
}

func (c *channel[E]) filling() bool { return len(c.c) > cap(c.c)/4 }

func (c *channel[E]) trySend(e *E) bool {
	if !c.admits(e) {
		return false
	}
	select {
	case c.c <- *e:
		c.note(e)
		return true
	default:
		return false
	}
}

// admits reports whether e's bytes fit. Any event fits an empty channel.
func (c *channel[E]) admits(e *E) bool {
	if c.payload == nil || c.bytes+c.payload(e) <= channelBytes {
		return true
	}
	c.forget(len(c.c))
	return c.sizes.Len() == 0 || c.bytes+c.payload(e) <= channelBytes
}

func (c *channel[E]) note(e *E) {
	if c.payload == nil {
		return
	}
	c.forget(cap(c.c) - 1)
	size := c.payload(e)
	*c.sizes.Push() = size
	c.bytes += size
}

// forget stops counting all but the newest events.
func (c *channel[E]) forget(keep int) {
	for c.sizes.Len() > keep {
		c.bytes -= *c.sizes.Oldest()
		c.sizes.Drop()
	}
}
