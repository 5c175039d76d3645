package stream

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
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

// State says whether a subscription's data can be trusted now.
type State struct {
	Live    bool
	Since   time.Time // when Live last changed; an event received before then is from an earlier spell
	Err     error     // why it is not live
	Symbols []string  // which of the topic's symbols are stale, if it names any
}

// State returns the current state. It can be ahead of the events waiting on C.
func (s *Subscription[E]) State() State {
	s.sub.client.mu.Lock()
	defer s.sub.client.mu.Unlock()
	return s.sub.state.clone()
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
	s.sub.box.stop()
	return nil
}

func (s State) clone() State {
	s.Symbols = slices.Clone(s.Symbols)
	return s
}

// Subscribe starts a topic and waits until the venue has confirmed it. opts may
// be nil. ctx bounds that wait only, through any number of failed dials.
//
// A topic may name 10,000 symbols of 256 bytes each. If the venue refuses one
// of them, the whole subscription fails.
func Subscribe[E feeds.EventType](ctx context.Context, c *Client, topic feeds.Topic[E], opts *SubscribeOptions) (*Subscription[E], error) {
	opts = cmp.Or(opts, &SubscribeOptions{})
	if opts.Buffer < 0 || opts.Overflow < Default || opts.Overflow > Block {
		return nil, fmt.Errorf("stream: %w: Buffer or Overflow is out of range; use zero for the default", feeds.ErrConfig)
	}
	selectors, err := selectorsOf(topic)
	if err != nil {
		return nil, err
	}
	members, err := c.resolve(ctx, selectors)
	if err != nil {
		return nil, err
	}
	box := newOutbox[E](c, *opts)
	sub := &subscription{
		client: c, topic: topic.String(), box: box, members: members,
		ready: make(chan struct{}), states: make(chan State, 1), started: time.Now(),
	}

	c.mu.Lock()
	if c.ctx.Err() != nil {
		c.mu.Unlock()
		return nil, ErrClosed
	}
	c.subs[sub] = struct{}{}
	c.spawn(box.pump)
	for _, m := range members {
		m.id, m.sub, m.stale = c.nextID(), sub, errConnecting
		m.staleAfter = cmp.Or(opts.StaleAfter, m.route.StaleAfter)
	}
	for _, m := range members {
		attach[E](c.feedFor(m.route), m, box, sub.started)
	}
	sub.publish(sub.started)
	c.mu.Unlock()

	if err := sub.await(ctx); err != nil {
		box.stop()
		return nil, err
	}
	box.arm()
	return &Subscription[E]{C: box.ch, States: sub.states, sub: sub}, nil
}

func selectorsOf[E feeds.EventType](topic feeds.Topic[E]) ([]feeds.Selector, error) {
	base := feeds.Selector{Kind: topic.Kind(), Depth: topic.Depth, Interval: topic.Interval}
	if base.Depth < 0 || base.Depth > feeds.MaxDepth || base.Interval < 0 || len(topic.Symbols) > maxSymbols {
		return nil, fmt.Errorf("stream: %w: a topic takes up to %d symbols, a Depth up to %d and no negative Interval",
			feeds.ErrConfig, maxSymbols, feeds.MaxDepth)
	}
	switch base.Kind {
	case feeds.KindBook:
		base.Depth = cmp.Or(base.Depth, feeds.DefaultDepth)
	case feeds.KindCandle:
		base.Interval = cmp.Or(base.Interval, time.Minute)
	default:
	}
	if len(topic.Symbols) == 0 {
		return []feeds.Selector{base}, nil
	}
	selectors := make([]feeds.Selector, len(topic.Symbols))
	for i, symbol := range topic.Symbols {
		if symbol == "" || len(symbol) > maxSymbolLength || !utf8.ValidString(symbol) || strings.ContainsFunc(symbol, unicode.IsControl) {
			return nil, fmt.Errorf("stream: %w: the symbol %.40q must be 1 to %d bytes of printable text", feeds.ErrConfig, symbol, maxSymbolLength)
		}
		selectors[i], selectors[i].Symbol = base, symbol
	}
	return selectors, nil
}

// subscription is the part of a Subscription that does not depend on its type.
type subscription struct {
	client  *Client
	topic   string
	box     mailbox
	members []*member
	started time.Time
	ready   chan struct{} // closed when every member is confirmed, or at the end
	states  chan State

	confirmed bool
	ended     bool
	state     State
	err       error
}

// member is one symbol of a subscription.
type member struct {
	id         int
	sub        *subscription // nil in a replay
	selector   feeds.Selector
	route      Route
	staleAfter time.Duration

	feed      *feed
	confirmed bool
	stale     error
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
	err := fmt.Errorf("%s: %.200s was not confirmed (%w); its last state: %w", c.spec.Name, text.Printable(s.topic), ctx.Err(), s.state.Err)
	s.end(nil)
	return err
}

// publish derives the state from the members, and tells the consumer.
func (s *subscription) publish(now time.Time) {
	state, confirmed := State{Live: !s.ended, Since: s.state.Since}, !s.ended
	if s.ended {
		state.Err = cmp.Or(s.err, ErrClosed)
	}
	for _, m := range s.members {
		confirmed = confirmed && m.confirmed
		if m.stale != nil || s.ended {
			state.Live, state.Err = false, cmp.Or(state.Err, m.stale)
			if m.selector.Symbol != "" {
				state.Symbols = append(state.Symbols, m.route.Symbol)
			}
		}
	}
	if state.Live != s.state.Live || state.Since.IsZero() {
		state.Since = now
	}
	s.state = state
	select {
	case <-s.states:
	default:
	}
	s.states <- state.clone()
	if confirmed && !s.confirmed {
		s.confirmed = true
		close(s.ready)
	}
}

// end releases the subscription's feeds. err is nil if the user ended it.
func (s *subscription) end(err error) {
	if s.ended {
		return
	}
	s.ended, s.err = true, err
	delete(s.client.subs, s)
	for _, m := range s.members {
		m.feed.detach(m, time.Now())
	}
	s.publish(time.Now())
	if !s.confirmed {
		close(s.ready)
	}
	s.box.finish()
}
