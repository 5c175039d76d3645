package stream

import (
	"cmp"
	"slices"
	"time"
)

// Stats is a Client's health at one moment. Its counts never fall.
type Stats struct {
	Connections   int    // open and logged in now
	Reconnects    uint64 // connections opened in place of a lost one
	Handovers     uint64 // connections replaced while still open
	Frames        uint64 // received, of any kind
	Drops         uint64 // events dropped for slow consumers
	Gaps          uint64 // flagged, over all subscriptions and symbols
	DecodeErrors  uint64
	ClockOffset   time.Duration // how far the venue's clock is ahead of this one
	Subscriptions []SubscriptionStats
}

// SubscriptionStats is one subscription's part of Stats.
type SubscriptionStats struct {
	Topic   string // such as "trades:BTCUSDT"
	State   State
	Age     time.Duration // since its last event, or since it began if it has had none
	Backlog int           // events waiting to be read
	Drops   uint64
}

// Stats returns the current figures, with subscriptions in the order in which they were made.
func (c *Client) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.counts
	stats.ClockOffset = c.spec.Clock.Offset()
	for _, g := range c.groups {
		for _, l := range g.links {
			if l.isOpen() {
				stats.Connections++
			}
		}
	}
	subs := make([]*subscription, 0, len(c.subs))
	for sub := range c.subs {
		subs = append(subs, sub)
	}
	slices.SortFunc(subs, func(a, b *subscription) int { return a.members[0].id - b.members[0].id })
	for _, sub := range subs {
		s := SubscriptionStats{Topic: sub.topic, State: sub.state.clone()}
		s.Age = time.Since(cmp.Or(sub.box.fill(&s), sub.started))
		stats.Subscriptions = append(stats.Subscriptions, s)
	}
	return stats
}
