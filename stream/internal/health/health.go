// Package health derives one symbol's state from facts. It has no lock, no clock and no I/O.
package health

import (
	"errors"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// Reason is why a symbol is stale. Package stream documents each.
type Reason string

// The reasons. Live is none.
const (
	Live         Reason = ""
	Blocked      Reason = "blocked"
	Connecting   Reason = "connecting"
	Disconnected Reason = "disconnected"
	Halted       Reason = "halted"
	Silent       Reason = "silent"
	Undecodable  Reason = "undecodable"
	Crossed      Reason = "crossed"
	Syncing      Reason = "syncing"
	Late         Reason = "late"
)

// Errors of a Verdict.
var (
	ErrSilent     = errors.New("no data in time")
	ErrConnecting = errors.New("connecting")

	errBlocked = errors.New("a subscription with Overflow: Block is not being read, and holds up this socket")
	errCrossed = errors.New("the venue's bid is above its ask")
)

// Facts is all that is known of a symbol. Its zero value is a live one.
type Facts struct {
	// Blocked says that the symbol's events may lie unread in a socket.
	Blocked bool
	// Down is why no connection carries the symbol, and Cause is how the last one
	// stopped, or empty if there has been none.
	Down  error
	Cause feeds.Cause
	// Status is the venue's word for a symbol that is not trading.
	Status string
	// Silence is the limit that the time since its last event has passed.
	Silence time.Duration
	// Unreadable is the error of a frame that was lost, until another decodes.
	Unreadable error
	Crossed    bool
	// Incomplete is what its book, account or value is waiting for.
	Incomplete error
	// Lag is how far behind the venue's clock it fell, if that was too far.
	Lag time.Duration
}

// Verdict is a symbol's state. Equal facts give verdicts that are ==.
type Verdict struct {
	Reason Reason
	Err    error
}

// Judge gives the reason that is nearest to the root of the trouble.
func Judge(f Facts) Verdict {
	switch {
	case f.Blocked:
		return Verdict{Blocked, errBlocked}
	case f.Down != nil:
		return Verdict{downReason(f.Cause), f.Down}
	case f.Status != "":
		return Verdict{Halted, haltedError(f.Status)}
	case f.Unreadable != nil:
		return Verdict{Undecodable, f.Unreadable}
	case f.Silence > 0:
		return Verdict{Silent, silentError(f.Silence)}
	case f.Crossed:
		return Verdict{Crossed, errCrossed}
	case f.Incomplete != nil:
		return Verdict{Syncing, f.Incomplete}
	case f.Lag > 0:
		return Verdict{Late, lateError(f.Lag)}
	}
	return Verdict{}
}

// downReason tells a lost connection from a channel that is being subscribed to again.
func downReason(cause feeds.Cause) Reason {
	switch cause {
	case "":
		return Connecting
	case feeds.CauseSilence:
		return Silent
	case feeds.CauseUndecodable:
		return Undecodable
	case feeds.CauseSequence:
		return Syncing
	default:
		return Disconnected
	}
}

type (
	haltedError string
	silentError time.Duration
	lateError   time.Duration
)

func (e haltedError) Error() string { return "not trading: the venue lists it as " + string(e) }

func (e silentError) Error() string {
	return fmt.Sprintf("%v: nothing for %v", ErrSilent, time.Duration(e))
}

func (silentError) Unwrap() error { return ErrSilent }

func (e lateError) Error() string {
	return fmt.Sprintf("its data is %v behind the venue's clock", time.Duration(e).Round(time.Millisecond))
}
