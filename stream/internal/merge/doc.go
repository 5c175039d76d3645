// Package merge turns the copies of a channel that several connections bring
// into one ordered stream, and names its losses. It has no lock, no clock and no
// I/O: time is an argument, and the caller keeps the deadlines.
//
// [Book] merges an order book by sequence, and [Events] merges every other kind.
// Each connection is a source, known by a number.
//
// # Events
//
// Every source brings the same events in the same order, from its own starting
// point. One source leads. Another may take over with no loss only once it is
// known that nothing fell between the two:
//
//	joining ── ack ──▶ unproven ── a shared event with an identity, ──▶ covered
//	                       ▲        or the leader's pong                   │
//	                       └────────────── an unreadable frame ◀───────────┘
//
// A source also has a place among the delivered events: unplaced, guessed from
// equal values, or known from an identity. A source whose place is known delivers
// a trade or fill if it has it first. Any other event is held until the leader has
// delivered it too, or until its source leads. rules.go has each kind's identity.
//
// # Book
//
//	waiting ── snapshot ──▶ live ── an update may be lost ──▶ unproven
//	   ▲                    │ ▲                                 │ │
//	   │                    │ └──── the next update follows ────┘ │
//	   └── a failed check ──┴─────────── no proof in time ────────┘
package merge

import "time"

const (
	// Patience is how long one source waits for another to bring what it lacks.
	Patience = 2 * time.Second
	// settle is Patience for a source that is in step, and how long a quiet channel
	// overlaps on both connections in a handover.
	settle = 250 * time.Millisecond
	// maxSkew is how far a connection that has just come up may be behind the last
	// one. Past it, a value that goes back is taken as the venue's own doing.
	maxSkew = 5 * time.Second
)

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// earlier ignores a zero time, which stands for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
