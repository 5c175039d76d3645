// Package feed joins connections to subscribers. For each upstream channel, a
// feed, it passes frames through package merge, hands the events to the sinks of
// their symbols, and gathers the facts that package health judges.
//
// It has no lock, no clock and no I/O. The caller serialises the calls, gives the
// time, and carries out the Requests. What is delivered depends only on the calls
// that a Hub records, which is why a replay is exact.
package feed

import (
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

// Config sets up a Hub.
type Config struct {
	Venue   string
	Backoff reconnect.Policy
	Timeout time.Duration // for a snapshot that was asked of the stream
	Log     *logqueue.Queue
	Record  func(recording.Entry) // nil to record nothing
}

// Counts only grow.
type Counts struct{ Frames, Gaps, DecodeErrors uint64 }

// Hub is the feeds of one venue. Feeds and connections are known by numbers that the caller chooses.
type Hub struct {
	Counts Counts

	feeds map[int]*feed
	conns map[int]*Conn
	env   *env
}

// env is what all the parts of a Hub share: settings, and lists of things to do.
type env struct {
	Config
	counts   *Counts
	timers   timers
	requests []Request
	watches  []*watch        // whose facts have changed
	changed  []*Subscription // whose state has
}

// NewHub returns a Hub with no feed.
func NewHub(cfg Config) *Hub {
	h := &Hub{feeds: map[int]*feed{}, conns: map[int]*Conn{}}
	h.env = &env{Config: cfg, counts: &h.Counts}
	return h
}

// Action is something that only the caller can do.
type Action int

// The actions. The first four concern a feed on one connection.
const (
	Ping          Action = iota // and call Pong
	Renew                       // subscribe again
	Replace                     // get a new connection, as this one has failed the feed
	Restate                     // have the venue send its snapshot again
	FetchSnapshot               // and call Snapshot or SnapshotFailed
	CancelFetch                 // and call neither
	Probe                       // ask about the symbol, and call Probed
	Refuse                      // end the feed's subscriptions with Err, which concerns it alone
	RefuseBook                  // end those that need its book
	Fail                        // end them all with an Err that concerns its endpoint
)

// Request asks the caller for an Action.
type Request struct {
	Action     Action
	Feed, Conn int
	Cause      feeds.Cause
	Err        error
}

func (e *env) ask(r Request) { e.requests = append(e.requests, r) }

func (e *env) record(entry recording.Entry) {
	if e.Record != nil {
		e.Record(entry)
	}
}

// Requests returns what has been asked for since the last call.
func (h *Hub) Requests() []Request {
	requests := h.env.requests
	h.env.requests = nil
	return requests
}

// Unsettled reports whether there is work for Requests or Settle.
func (h *Hub) Unsettled() bool {
	return len(h.env.requests)+len(h.env.watches)+len(h.env.changed) > 0
}

// Settle judges each symbol whose facts have changed, and tells its subscription.
// Call it before any state is read.
func (h *Hub) Settle(now time.Time) {
	e := h.env
	for _, w := range e.watches {
		w.judge(now)
	}
	for _, s := range e.changed {
		s.settle(now)
	}
	e.watches, e.changed = nil, nil
}

// Deadline returns when Tick is next due, or the zero time.
func (h *Hub) Deadline() time.Time { return h.env.timers.next() }

// Tick acts on each deadline that has come.
func (h *Hub) Tick(now time.Time) { h.env.timers.fire(now) }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
