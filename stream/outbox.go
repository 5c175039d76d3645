package stream

import (
	"cmp"
	"context"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

const (
	channelBytes = 160 << 10 // all that an idle subscription's buffer takes
	yieldEvery   = 64        // events, between checks of whether the consumer is behind
)

// mailbox is an outbox of any event type.
type mailbox interface {
	finish()
	stop()
	fill(*SubscriptionStats) (last time.Time)
}

// waiter is an outbox of any event type whose consumer is behind.
type waiter interface {
	blocks() bool
	awaitRoom(context.Context)
}

// outbox stands between the socket and one consumer. An event goes straight to
// the channel if it can, and otherwise waits in a queue that pump drains.
type outbox[E feeds.EventType] struct {
	client *Client
	traits *traits[E]
	ch     chan E
	latest bool // keep one value per symbol
	block  bool
	limit  int // of the queue; the channel holds the rest of the buffer

	wake       chan struct{}
	ctx        context.Context // ends when the consumer is no longer listening
	cancel     context.CancelFunc
	pumpExited chan struct{}

	// Guarded by Client.mu.
	last time.Time
	sent uint64
	// queueing is set while events must go through the queue, to keep their order or settle a gap.
	queueing atomic.Bool

	mu       sync.Mutex // guards the fields below; taken after Client.mu
	queue    queue[E]
	bytes    int
	inHand   bool                 // pump is offering an event
	slots    map[string]uint64    // if latest, where each symbol is queued
	lost     map[string]feeds.Gap // owed to each symbol's next event
	room     chan struct{}        // closed when a full queue has room again
	armed    bool                 // Subscribe has returned, so someone may read
	finished bool
	dropped  uint64
}

func newOutbox[E feeds.EventType](c *Client, opts SubscribeOptions) *outbox[E] {
	var zero E
	o := &outbox[E]{client: c, wake: make(chan struct{}, 1), pumpExited: make(chan struct{}), lost: map[string]feeds.Gap{}}
	o.traits, _ = kinds[zero.Kind()].(*traits[E])
	o.ctx, o.cancel = context.WithCancel(c.ctx)
	o.latest, o.block = opts.Overflow == Default && o.traits.state, opts.Overflow == Block

	buffer := cmp.Or(opts.Buffer, defaultBuffer)
	direct := min(channelBytes/int(reflect.TypeFor[E]().Size()), buffer/2)
	if o.latest {
		// A value in a channel's buffer could not be replaced.
		buffer, direct, o.slots = max(buffer, maxTrackedSymbols), 0, map[string]uint64{}
	} else if zero.Kind() == feeds.KindRaw {
		direct = min(direct, 4) // each may be a whole frame, and is not counted in bytes
	}
	o.ch, o.limit = make(chan E, direct), buffer-direct
	return o
}

// put never waits. The caller holds Client.mu.
func (o *outbox[E]) put(e *E) {
	h := o.traits.head(e)
	if h.Gap != nil {
		o.client.counts.Gaps++
	}
	if o.last = h.Received; !o.queueing.Load() {
		select {
		case o.ch <- *e:
			if o.sent++; o.sent%yieldEvery == 0 && len(o.ch) > cap(o.ch)/4 {
				o.client.behind = append(o.client.behind, o)
			}
			return
		default:
		}
	}
	o.enqueue(e, h)
}

func (o *outbox[E]) enqueue(e *E, h *feeds.Header) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queueing.Store(true)
	if i, queued := o.slots[h.Symbol]; queued {
		old := o.queue.at(i)
		h.Gap = mergeGaps(o.traits.head(old).Gap, h.Gap)
		o.bytes += o.traits.sizeOf(e) - o.traits.sizeOf(old)
		*old = *e
		return
	}
	for o.overflows() && o.drops() {
		o.lose(o.queue.at(o.queue.start))
		o.remove()
	}
	if o.latest {
		o.slots[h.Symbol] = o.queue.end
	}
	*o.queue.push() = *e
	o.bytes += o.traits.sizeOf(e)
	if o.blocking() || o.queue.end%yieldEvery == 0 {
		o.client.behind = append(o.client.behind, o)
	}
	if o.latest || o.queue.len() == 1 {
		signal(o.wake)
	}
}

func (o *outbox[E]) full() bool { return o.queue.len() >= o.limit || o.bytes >= maxBufferBytes }

func (o *outbox[E]) blocking() bool { return o.block && o.armed && o.full() && !o.finished }

func (o *outbox[E]) blocks() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.blocking()
}

// overflows reports whether one more event means losing some.
func (o *outbox[E]) overflows() bool {
	if o.block {
		// Until Subscribe returns nobody can read, and blocking would hold back its ack.
		return !o.armed && (o.queue.len() >= max(o.limit, defaultBuffer) || o.bytes >= maxBufferBytes)
	}
	return o.full()
}

// drops reports whether put makes room itself. Deltas are useless after a hole,
// so their producer calls purge and starts again from a snapshot.
func (o *outbox[E]) drops() bool { return o.traits.pick != nil || o.traits.state }

// purge drops every queued event of a symbol if one more would overflow. It
// returns the gap that stands for them and for that one more, or nil.
func (o *outbox[E]) purge(symbol string) *feeds.Gap {
	if !o.queueing.Load() {
		return nil
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.overflows() {
		return nil
	}
	var kept queue[E]
	for i := o.queue.start; i < o.queue.end; i++ {
		if e := o.queue.at(i); o.traits.head(e).Symbol == symbol {
			o.lose(e)
			o.bytes -= o.traits.sizeOf(e)
		} else {
			*kept.push() = *e
		}
	}
	o.queue = kept
	gap, lost := o.lost[symbol]
	if !lost {
		return nil
	}
	delete(o.lost, symbol)
	gap.Count++
	o.dropped++
	o.client.counts.Drops++
	return &gap
}

// lose counts e against the next event of its symbol.
func (o *outbox[E]) lose(e *E) {
	h := o.traits.head(e)
	count := uint64(1)
	if !o.drops() && h.Gap != nil && h.Gap.Count > 0 {
		count = 0 // a snapshot in place of deltas that are already counted
	}
	gap := mergeGaps(h.Gap, &feeds.Gap{Cause: feeds.CauseSlowConsumer, Count: count})
	if earlier, ok := o.lost[h.Symbol]; ok {
		gap = mergeGaps(&earlier, gap)
	} else if o.drops() {
		o.client.counts.Gaps++
	}
	o.lost[h.Symbol] = *gap
	o.dropped += count
	o.client.counts.Drops += count
}

// settle gives an outgoing event the gap that its symbol is owed.
func (o *outbox[E]) settle(h *feeds.Header) {
	if len(o.lost) == 0 {
		return
	}
	if gap, ok := o.lost[h.Symbol]; ok {
		delete(o.lost, h.Symbol)
		h.Gap = mergeGaps(new(gap), h.Gap)
	}
}

// mergeGaps adds the counts, and prefers a cause whose loss is not fully counted.
func mergeGaps(a, b *feeds.Gap) *feeds.Gap {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	merged := feeds.Gap{Cause: a.Cause, Count: a.Count + b.Count}
	if a.Cause == feeds.CauseSlowConsumer {
		merged.Cause = b.Cause
	}
	return &merged
}

func (o *outbox[E]) remove() {
	e := o.queue.at(o.queue.start)
	o.bytes -= o.traits.sizeOf(e)
	if o.latest {
		delete(o.slots, o.traits.head(e).Symbol)
	}
	o.queue.drop()
}

// pump feeds the channel from the queue, and closes it at the end.
func (o *outbox[E]) pump() {
	defer close(o.pumpExited)
	defer close(o.ch)
	defer o.cancel()
	var e, zero E
	for holding := false; ; {
		var finished bool
		if holding, finished = o.next(&e, holding); finished {
			return
		}
		var ch chan E
		if holding {
			select {
			case o.ch <- e:
				holding = false
				continue
			default:
				ch = o.ch
			}
		} else {
			e = zero
		}
		select {
		case ch <- e:
			holding = false
		case <-o.wake:
		case <-o.ctx.Done():
			return
		}
	}
}

// next puts the event to offer in e. One already there stays, unless a newer value has replaced it.
func (o *outbox[E]) next(e *E, holding bool) (_, finished bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	h := o.traits.head(e)
	if holding {
		i, replaced := o.slots[h.Symbol]
		if !replaced {
			return true, false
		}
		successor := o.traits.head(o.queue.at(i))
		successor.Gap = mergeGaps(h.Gap, successor.Gap)
	}
	if o.inHand = o.queue.len() > 0; !o.inHand {
		o.queue.shrink()
		o.queueing.Store(len(o.lost) > 0)
		return false, o.finished
	}
	*e = *o.queue.at(o.queue.start)
	o.remove()
	o.settle(h)
	if o.room != nil && o.queue.len() <= o.limit*7/8 && o.bytes < maxBufferBytes {
		close(o.room)
		o.room = nil
	}
	return true, false
}

func (o *outbox[E]) awaitRoom(ctx context.Context) {
	o.mu.Lock()
	if !o.blocking() {
		o.mu.Unlock()
		return
	}
	if o.room == nil {
		o.room = make(chan struct{})
	}
	room := o.room
	o.mu.Unlock()
	select {
	case <-room:
	case <-o.ctx.Done():
	case <-ctx.Done():
	}
}

func (o *outbox[E]) arm() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.armed = true
}

// finish closes the channel once the queue has drained.
func (o *outbox[E]) finish() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.finished = true
	signal(o.wake)
}

// stop closes the channel now. It follows finish, so nothing else sends.
func (o *outbox[E]) stop() {
	o.cancel()
	<-o.pumpExited
}

func (o *outbox[E]) fill(s *SubscriptionStats) time.Time {
	o.mu.Lock()
	defer o.mu.Unlock()
	s.Backlog, s.Drops = len(o.ch)+o.queue.len(), o.dropped
	if o.inHand {
		s.Backlog++
	}
	return o.last
}
