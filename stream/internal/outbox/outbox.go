// Package outbox holds what waits for one consumer. It knows nothing of connections.
//
// An event goes straight to the consumer's channel if it can. Otherwise it waits
// in a store, which a goroutine drains. The store decides what a consumer that
// falls behind gets: latest.go, drop.go, deltas.go and block.go have one each.
package outbox

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
)

const (
	defaultBuffer = 1 << 16
	// The channel and the store share the limit of 64 MiB.
	channelBytes = 16 << 20
	storeBytes   = 48 << 20
	idleBytes    = 160 << 10 // what the channel's buffer takes while it is empty

	yieldEvery = 64 // events, between checks of whether the consumer is behind
	// Nothing signals that a consumer has read from a channel that is not full.
	firstPoll, lastPoll = 100 * time.Microsecond, 50 * time.Millisecond
)

// Policy says what happens when the consumer falls behind.
type Policy int

// The policies.
const (
	Latest Policy = iota // keep each symbol's latest value
	Drop                 // drop the oldest events, and count them
	Block                // ask the producer to wait
)

// Config sets up an Outbox.
type Config struct {
	Policy Policy
	Buffer int // events; 65,536 if zero
	Meter  *Meter
	// Resync asks for a snapshot of a book whose deltas were dropped. It is called
	// with no lock held, when the consumer is ready for it. The snapshot comes by Put,
	// if WantsSnapshot is still true.
	Resync func(symbol string)
}

// Meter is what the outboxes of one producer report to it.
type Meter struct {
	Gaps, Drops atomic.Uint64

	// Put sets these, and the producer clears them.
	Behind bool     // a consumer would gain from the processor
	Full   []Waiter // the producer must wait for these
}

// Waiter is an Outbox of any event type.
type Waiter interface {
	AwaitRoom(context.Context)
}

// store holds the events that the channel could not take.
type store[E feeds.EventType] interface {
	// push adds a copy of e, and may drop others.
	push(e *E)
	// pop takes the next event. If it reports false while len is not zero, call it again.
	pop(e *E) bool
	len() int
	bytes() int
	// bypassable reports whether a new event may go straight to the channel.
	bypassable() bool
}

// Outbox feeds one channel. Calls of Put and Finish must not overlap; any other
// method is safe at any time.
type Outbox[E feeds.EventType] struct {
	channel channel[E]
	traits  *kind.Traits[E]
	meter   *Meter
	resync  func(symbol string)
	wake    chan struct{}
	ctx     context.Context // ends when the consumer is no longer listening
	cancel  context.CancelFunc
	closed  chan struct{}

	// Owned by Put.
	own     func(*E) // copies what an event only borrows
	scratch E
	puts    uint64

	// queueing is set while events must go through the store, to keep their order.
	queueing atomic.Bool

	mu       sync.Mutex // guards the fields below
	store    store[E]
	latest   *latest[E] // the store, if it is one
	deltas   *deltas    // likewise
	block    *block     // nil unless the policy is Block
	losses   losses
	inHand   bool // Run is offering an event
	finished bool
}

// New returns an Outbox, whose Run must be called. It stops when ctx ends.
func New[E feeds.EventType](ctx context.Context, cfg Config) *Outbox[E] {
	o := &Outbox[E]{
		traits: kind.Of[E](), meter: cfg.Meter, resync: cfg.Resync, own: newOwner[E](),
		wake: make(chan struct{}, 1), closed: make(chan struct{}), losses: losses{meter: cfg.Meter},
	}
	o.ctx, o.cancel = context.WithCancel(ctx)
	if cfg.Policy == Latest {
		// A value in a channel's buffer could not be replaced, so it has none.
		o.latest = &latest[E]{traits: o.traits, losses: &o.losses}
		o.store, o.channel = o.latest, newChannel(o.traits, 0)
		return o
	}
	buffer := cmp.Or(cfg.Buffer, defaultBuffer)
	direct := min(idleBytes/o.traits.Size, buffer/2)
	o.channel = newChannel(o.traits, direct)
	bound := limit{events: buffer - direct, bytes: storeBytes}
	if cfg.Policy == Block {
		o.block = &block{limit: bound}
		bound = lastResort
	}
	if o.traits.Kind == feeds.KindDelta {
		o.deltas = newDeltas(bound, &o.losses)
		o.store, _ = any(o.deltas).(store[E])
	} else {
		o.store = newDrop(o.traits, bound, &o.losses)
	}
	return o
}

// C returns the consumer's channel.
func (o *Outbox[E]) C() <-chan E { return o.channel.c }

// Put never waits, and does not change or keep e. It copies the bytes of a Raw,
// and the levels of a Delta that is not a snapshot. Other events pass on their slices.
func (o *Outbox[E]) Put(e *E) {
	o.puts++
	if o.queueing.Load() || !o.channel.trySend(o.owned(e)) {
		o.enqueue(e)
		return
	}
	if o.puts%yieldEvery == 0 && o.channel.filling() {
		o.meter.Behind = true
	}
}

func (o *Outbox[E]) owned(e *E) *E {
	if o.own == nil {
		return e
	}
	o.scratch = *e
	o.own(&o.scratch)
	return &o.scratch
}

func (o *Outbox[E]) enqueue(e *E) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queueing.Store(true)
	if o.deltas != nil && o.deltas.skips(any(e).(*feeds.Delta)) { //nolint:errcheck // only an outbox of deltas has them
		return
	}
	o.store.push(o.owned(e))
	if o.latest != nil || !o.inHand {
		o.signal()
	}
	if o.mustWait() {
		o.meter.Full = append(o.meter.Full, o)
	}
	if o.latest == nil && o.puts%yieldEvery == 0 {
		o.meter.Behind = true
	}
}

func (o *Outbox[E]) signal() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

// WantsSnapshot reports whether a book's Resync is unanswered. Another snapshot may have come meanwhile.
func (o *Outbox[E]) WantsSnapshot(symbol string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	book := o.deltas.broken[symbol]
	return book != nil && book.invited
}

// Finish has the channel closed once the consumer has read what waits. No Put may follow.
func (o *Outbox[E]) Finish() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.finished = true
	if o.block != nil {
		o.block.release()
	}
	o.signal()
}

// Stop closes the channel now. Finish must have been called.
func (o *Outbox[E]) Stop() {
	o.cancel()
	<-o.closed
}

// Stats returns how many events wait, and how many were dropped.
func (o *Outbox[E]) Stats() (backlog int, drops uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	backlog = len(o.channel.c) + o.store.len()
	if o.inHand {
		backlog++
	}
	return backlog, o.losses.count
}

// DroppedSince reports whether it has dropped an event of a symbol that came after the given time.
func (o *Outbox[E]) DroppedSince(symbol string, received time.Time) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return received.Before(o.losses.until[symbol])
}
