package stream

import (
	"cmp"
	"maps"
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
	Lag     time.Duration // how far that event was behind the venue's clock, or 0 if it has no time
	Backlog int           // events waiting to be read
	Drops   uint64
}

// Stats returns the current figures, with subscriptions in the order in which they were made.
func (c *Client) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	conns, frames := c.pool.Counts(), c.hub.Counts
	stats := Stats{
		Connections: conns.Open, Reconnects: conns.Reconnects, Handovers: conns.Handovers,
		Frames: frames.Frames, DecodeErrors: frames.DecodeErrors,
		Drops: c.meter.Drops.Load(), Gaps: frames.Gaps + c.meter.Gaps.Load(), ClockOffset: c.spec.Clock.Offset(),
	}
	for _, sub := range slices.SortedFunc(maps.Values(c.subs), func(a, b *subscription) int { return a.id - b.id }) {
		last, lag := sub.health.Activity()
		s := SubscriptionStats{Topic: sub.topic, State: sub.state(), Age: time.Since(cmp.Or(last, sub.started)), Lag: lag}
		s.Backlog, s.Drops = sub.box.Stats()
		stats.Subscriptions = append(stats.Subscriptions, s)
	}
	return stats
}
