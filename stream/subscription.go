package stream

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
	"github.com/pricewatch/pricewatch/stream/internal/outbox"
)

// Subscription delivers one topic. Its methods are safe for concurrent use.
type Subscription[E feeds.EventType] struct {
	// C delivers the events, each of which belongs to its receiver. It is closed
	// by Close, or by a permanent failure once the events before it are read.
	C <-chan E
	// States holds the latest State that has not been read. It need not be read,
	// and is never closed.
	States <-chan State

	sub *subscription
}

// Err returns the permanent failure that closed C, or nil.
func (s *Subscription[E]) Err() error {
	s.sub.client.mu.Lock()
	defer s.sub.client.mu.Unlock()
	return s.sub.err
}

// Close ends the subscription. It may be called again, and returns nil.
func (s *Subscription[E]) Close() error {
	s.sub.client.mu.Lock()
	s.sub.end(nil)
	s.sub.client.mu.Unlock()
	s.sub.box.Stop()
	return nil
}

// Subscribe starts a topic and waits until the venue has confirmed it. opts may
// be nil. ctx bounds that wait only, through any number of failed dials.
//
// A topic may name 10,000 symbols of 256 bytes each. If the venue refuses one
// of them, the whole subscription fails.
func Subscribe[E feeds.EventType](ctx context.Context, c *Client, topic feeds.Topic[E], opts *SubscribeOptions) (*Subscription[E], error) {
	opts = cmp.Or(opts, &SubscribeOptions{})
	if err := opts.check(); err != nil {
		return nil, err
	}
	selectors, err := selectorsOf(topic)
	if err != nil {
		return nil, err
	}
	symbols, err := c.resolve(ctx, selectors)
	if err != nil {
		return nil, err
	}
	if topic.Kind() == feeds.KindRaw {
		c.needsData.Store(true)
	}
	sub := &subscription{client: c, topic: topic.String(), ready: make(chan struct{}), states: make(chan State, 1)}
	box := outbox.New[E](c.ctx, outbox.Config{Policy: opts.policy(topic.Kind()), Buffer: opts.Buffer, Meter: &c.meter, Resync: sub.resync})
	if err := start(sub, box, symbols, opts); err != nil {
		return nil, err
	}
	if err := sub.await(ctx); err != nil {
		box.Stop()
		return nil, err
	}
	box.Arm()
	return &Subscription[E]{C: box.C(), States: sub.states, sub: sub}, nil
}

// subscription is the part of a Subscription that does not depend on its type.
type subscription struct {
	client  *Client
	id      int
	topic   string
	symbols []string // in the venue's spelling
	started time.Time
	box     mailbox
	health  *feed.Subscription
	ready   chan struct{} // closed when every symbol is confirmed, or at the end
	states  chan State

	// Guarded by Client.mu.
	confirmed bool
	ended     bool
	final     State // once it has ended
	err       error
}

// mailbox is an outbox of any event type.
type mailbox interface {
	Finish()
	Stop()
	WantsSnapshot(symbol string) bool
	Stats() (backlog int, drops uint64)
	DroppedSince(symbol string, received time.Time) bool
}

func start[E feeds.EventType](s *subscription, box *outbox.Outbox[E], symbols []routed, opts *SubscribeOptions) error {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return ErrClosed
	}
	s.id, s.started, s.box = c.nextID(), time.Now(), box
	c.spawn(box.Run)

	var added []*channel
	members := make([]feed.Member, len(symbols))
	for i, symbol := range symbols {
		ch, isNew := c.openChannel(symbol.route)
		if isNew {
			added = append(added, ch)
		}
		members[i] = symbol.route.member(c.nextID(), ch.id, symbol.selector)
		members[i].Aliases = symbol.aliases
		members[i].StaleAfter = cmp.Or(opts.StaleAfter, symbol.route.StaleAfter)
		members[i].MaxLag = cmp.Or(opts.MaxLag, defaultMaxLag)
		if symbol.selector.Symbol != "" {
			s.symbols = append(s.symbols, symbol.route.Symbol)
		}
	}
	s.health = feed.Subscribe(c.hub, members, box, s.started)
	s.health.Changed = s.publish
	c.subs[s.health] = s
	for _, ch := range added {
		c.connect(ch, s.started)
	}
	return nil
}

func (s *subscription) await(ctx context.Context) error {
	select {
	case <-s.ready:
	case <-ctx.Done():
	}
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case s.confirmed:
		return nil // a failure since then comes through C, after the events before it
	case s.ended:
		return cmp.Or(s.err, ErrClosed)
	}
	last := cmp.Or(s.state().Err, feed.ErrNoAccount) // fills are live before it, but not yet confirmed
	err := fmt.Errorf("%s: %.200s was not confirmed (%w); its last state: %w", c.spec.Name, text.Printable(s.topic), ctx.Err(), last)
	s.end(nil)
	return err
}

func (s *subscription) resync(symbol string) {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.box.WantsSnapshot(symbol) {
		s.health.Resync(c.hub, symbol)
	}
}

// state needs Client.mu, as do publish and end.
func (s *subscription) state() State {
	if !s.ended {
		return stateOf(s.health.State())
	}
	state := s.final
	state.Symbols = slices.Clone(s.symbols)
	return state
}

// publish tells the consumer the present state.
func (s *subscription) publish() {
	select {
	case <-s.states:
	default:
	}
	s.states <- s.state()
	if !s.ended && !s.confirmed && s.health.Confirmed() {
		s.confirmed = true
		close(s.ready)
	}
}

// end releases the subscription's channels. err is nil if the user ended it.
func (s *subscription) end(err error) {
	if s.ended {
		return
	}
	c, now := s.client, time.Now()
	s.final = State{Since: now, Reason: ReasonClosed, Err: cmp.Or(err, ErrClosed)}
	if last := s.health.State(); last.Reason != "" {
		s.final.Since = last.Since
	}
	s.ended, s.err = true, err
	delete(c.subs, s.health)
	for _, id := range c.hub.Unsubscribe(s.health, now) {
		c.closeChannel(c.channels[id])
	}
	s.publish()
	if !s.confirmed {
		close(s.ready)
	}
	s.box.Finish()
}
