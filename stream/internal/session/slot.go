package session

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// step is how far a slot's subscribe has come: unsent, sent, acked. A renewal or a refusal starts it again.
type step int

const (
	unsent step = iota
	sent
	acked
)

// slot is a channel on one connection.
type slot struct {
	Channel
	step    step
	up      bool      // as the Listener was last told; data can bring that before the ack
	wasUp   bool      // ever
	alone   bool      // its batch was refused, so it is asked for by itself
	retryAt time.Time // after a passing refusal
}

func (c *Conn) join(channel Channel, now time.Time) *slot {
	s := &slot{Channel: channel}
	c.slots[s.ID] = s
	c.Listener.Join(c.id, s.ID, now)
	return s
}

// has reports whether s still belongs to the connection.
func (c *Conn) has(s *slot) bool { return c.slots[s.ID] == s }

func (c *Conn) slotsInOrder() []*slot {
	return slices.SortedFunc(maps.Values(c.slots), func(a, b *slot) int { return a.ID - b.ID })
}

// slotsByBatch puts the slots that can share a request next to each other.
func (c *Conn) slotsByBatch() []*slot {
	slots, first := c.slotsInOrder(), map[string]int{}
	for _, s := range slices.Backward(slots) {
		if s.Batch != "" {
			first[s.Batch] = s.ID
		}
	}
	slices.SortStableFunc(slots, func(a, b *slot) int { return cmp.Or(first[a.Batch], a.ID) - cmp.Or(first[b.Batch], b.ID) })
	return slots
}

func (c *Conn) raise(s *slot, now time.Time) {
	if list := c.active[s.Batch]; list != nil && !s.wasUp {
		list.added = append(list.added, s.Name)
	}
	s.up, s.wasUp = true, true
	c.Listener.Up(c.id, s.ID, now)
}

func (c *Conn) lower(s *slot, cause feeds.Cause, err error, now time.Time) {
	s.up = false
	c.Listener.Down(c.id, s.ID, cause, err, now)
}

// Early is told of data on a channel that is not up. Data may precede the ack.
// But it may also be the tail of an earlier subscription, with a hole after it.
// The caller holds the lock.
func (c *Conn) Early(channel int, now time.Time) {
	if s := c.slots[channel]; s != nil && !c.trailing[s.Name] {
		c.raise(s, now)
	}
}

// want has s subscribed, once the connection is open.
func (c *Conn) want(s *slot, now time.Time) {
	switch {
	case c.phase != open:
	case s.Private && !c.signed:
		c.kill(errors.New("a private topic needs a connection that is logged in"))
	case c.endpoint.Subscribe == nil:
		s.step = acked
		c.raise(s, now)
	default:
		s.step = unsent
		c.wanted = append(c.wanted, s)
		c.wakeUp()
	}
}

// release stops a channel that nobody wants.
func (c *Conn) release(channel int) {
	s := c.slots[channel]
	delete(c.slots, channel)
	delete(c.active, s.Batch)
	c.unsubscribe(s)
	// With no unsubscribe, the channel flows until a later subscribe leaves it out.
	if c.endpoint.Subscribe != nil && (s.step != unsent || s.wasUp) {
		c.trailing[s.Name] = true
	}
}

func (c *Conn) unsubscribe(s *slot) {
	if s.step != unsent && c.endpoint.Unsubscribe != nil {
		c.trailing[s.Name] = true
		c.unwanted = append(c.unwanted, &slot{Channel: s.Channel})
		c.wakeUp()
	}
}
