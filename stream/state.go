package stream

import (
	"fmt"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
)

// State says whether the data of a subscription, or of one of its symbols, can be trusted now.
type State struct {
	Live bool
	// Since is when it became stale, or, while it is live, when its last loss ended.
	// An event received before then is from before that loss. A live topic has the
	// earliest Since of its symbols.
	Since   time.Time
	Reason  Reason   // why it is not live; of several stale symbols, the first one's
	Err     error    // the same in detail
	Symbols []string // which of the topic's symbols are stale
}

// Reason is why a State is not live. It is empty for one that is. Later releases may add more.
type Reason string

// The reasons.
const (
	ReasonConnecting   Reason = "connecting"   // the venue has not confirmed the topic yet
	ReasonDisconnected Reason = "disconnected" // its connection was lost
	ReasonBlocked      Reason = "blocked"      // a consumer with Overflow: Block holds up its socket
	ReasonHalted       Reason = "halted"       // the venue lists the symbol as not trading
	ReasonSilent       Reason = "silent"       // nothing has come for StaleAfter
	ReasonUndecodable  Reason = "undecodable"  // a frame could not be read, and no good one has followed
	ReasonCrossed      Reason = "crossed"      // the last quote's bid was above its ask
	ReasonSyncing      Reason = "syncing"      // it waits for a snapshot, or for a new value after a loss
	ReasonLate         Reason = "late"         // its events are more than MaxLag behind the venue's clock
	ReasonClosed       Reason = "closed"       // the subscription has ended
	ReasonNotInTopic   Reason = "not_in_topic" // StateOf was asked about some other symbol
)

func stateOf(s feed.State) State {
	return State{Live: s.Reason == "", Since: s.Since, Reason: Reason(s.Reason), Err: s.Err, Symbols: slices.Clone(s.Symbols)}
}

// State returns the state of the whole topic, which is live if each symbol is.
// It can be ahead of the events waiting on C.
func (s *Subscription[E]) State() State {
	s.sub.client.mu.Lock()
	defer s.sub.client.mu.Unlock()
	return s.sub.state()
}

// StateOf returns the state of one symbol, spelled as in the topic or in its
// events, in any letter case. In a topic of all symbols, one that has not come
// yet has the state of its channel.
func (s *Subscription[E]) StateOf(symbol string) State {
	s.sub.client.mu.Lock()
	defer s.sub.client.mu.Unlock()
	if s.sub.ended {
		state := s.sub.final
		state.Symbols = []string{symbol}
		return state
	}
	state, found := s.sub.health.StateOf(symbol)
	if !found {
		err := fmt.Errorf("stream: %w: %.40q is not in the topic %.200s", feeds.ErrUnknownSymbol, symbol, s.sub.topic)
		return State{Since: s.sub.started, Reason: ReasonNotInTopic, Err: err, Symbols: []string{symbol}}
	}
	return stateOf(state)
}

// Fresh is the check to make before acting on an event from C. It reports whether
// the event's symbol is live, nothing of it has been lost since the event, and the
// venue has been heard within maxAge.
//
// A symbol's latest event stays fresh for as long as that holds, as a quiet price
// is still the price. An earlier one must itself have been received within maxAge.
// A quiet socket is heard once in each Options.Heartbeat, so allow more than that
// where all its topics can be quiet.
func (s *Subscription[E]) Fresh(event E, maxAge time.Duration) bool {
	h := event.Meta()
	s.sub.client.mu.Lock()
	defer s.sub.client.mu.Unlock()
	if s.sub.ended || s.sub.box.DroppedSince(h.Symbol, h.Received) {
		return false
	}
	return s.sub.health.Fresh(h, time.Now().Add(-maxAge))
}
