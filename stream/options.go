package stream

import (
	"cmp"
	"fmt"
	"log/slog"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
	"github.com/pricewatch/pricewatch/stream/internal/outbox"
)

// MaxConnections bounds Options.Connections.
const MaxConnections = 8

const (
	maxSymbols      = 10000 // in one topic
	maxSymbolLength = 256
	defaultMaxLag   = 10 * time.Second
)

// Options tune a Client. The zero value is right for production.
type Options struct {
	// Logger gets connection events. If nil, the Client is silent. It is called
	// from a goroutine of its own, so a slow handler delays no data.
	Logger *slog.Logger
	// Backoff shapes the waits between dials, and between repairs of a book.
	Backoff reconnect.Policy
	// Connections is how many redundant connections feed each subscription, 1 if zero.
	Connections int
	// Heartbeat is how often a quiet peer is pinged, 5s if zero. After three
	// times that with nothing received, the connection is dead.
	Heartbeat time.Duration
	// Timeout bounds a dial, a write and the wait for an ack. It is 10s if zero.
	Timeout time.Duration
	// MaxFrameSize bounds a frame after decompression, 16 MiB if zero.
	MaxFrameSize int
	// Compression offers permessage-deflate.
	Compression bool
	// Recorder, if set, gets everything needed to replay this Client's events.
	Recorder *Recorder

	// The rest replace the venue's known limits, or add ones that it does not publish.

	Lifetime        time.Duration // a connection is handed over shortly before this age
	SendInterval    time.Duration // between frames sent
	TopicsPerFrame  int
	TopicsPerSocket int
}

func (o Options) withDefaults() (Options, error) {
	var err error
	switch {
	case o.Connections < 0 || o.Connections > MaxConnections:
		err = fmt.Errorf("stream: %w: Connections is %d, and must be from 1 to %d", feeds.ErrConfig, o.Connections, MaxConnections)
	case min(o.Heartbeat, o.Timeout, o.Lifetime, o.SendInterval) < 0, min(o.MaxFrameSize, o.TopicsPerFrame, o.TopicsPerSocket) < 0:
		err = fmt.Errorf("stream: %w: an option is negative; use zero for its default", feeds.ErrConfig)
	}
	o.Connections = cmp.Or(o.Connections, 1)
	o.Heartbeat = cmp.Or(o.Heartbeat, 5*time.Second)
	o.Timeout = cmp.Or(o.Timeout, 10*time.Second)
	o.MaxFrameSize = min(cmp.Or(o.MaxFrameSize, 16<<20), 1<<30)
	return o, err
}

// Overflow says what happens when a consumer falls behind.
type Overflow int

// The ways to overflow.
const (
	// Default keeps only the latest value per symbol of tickers, quotes, books,
	// funding, positions and balances. It is Drop for every other kind.
	Default Overflow = iota
	// Drop buffers every event. When the buffer is full it drops the oldest and
	// counts them in the next event's Gap. Deltas go on from a fresh snapshot.
	Drop
	// Block buffers every event. When the buffer is full it stops reading the
	// socket, which delays every subscription on it.
	Block
)

// SubscribeOptions tune a Subscription. The zero value is right for production.
type SubscribeOptions struct {
	Overflow Overflow
	// Buffer is how many events may wait, 65,536 if zero. They may also take no
	// more than 64 MiB. Memory is used only while they do wait.
	Buffer int
	// StaleAfter is how long the topic may be silent before it is renewed, and
	// then given a new connection. Zero takes the venue's default, which is never
	// for a topic that can be quiet. A negative value is never. Subscriptions that
	// share a channel are renewed together, at the shortest of their limits.
	StaleAfter time.Duration
	// MaxLag is how far an event's time may be behind the venue's clock before its
	// symbol is stale. It is 10s if zero, and a negative value is no limit.
	MaxLag time.Duration
}

func (o *SubscribeOptions) check() error {
	if o.Buffer < 0 || o.Overflow < Default || o.Overflow > Block {
		return fmt.Errorf("stream: %w: Buffer or Overflow is out of range; use zero for the default", feeds.ErrConfig)
	}
	return nil
}

func (o *SubscribeOptions) policy(k feeds.Kind) outbox.Policy {
	switch {
	case o.Overflow == Block:
		return outbox.Block
	case o.Overflow == Default && kind.IsState(k):
		return outbox.Latest
	}
	return outbox.Drop
}
