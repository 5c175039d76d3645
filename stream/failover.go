package stream

import (
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// This file chooses a lane's leader, and decides whether a change of leader may have lost anything.

func (ln *lane[E]) up(l *leg, now time.Time) {
	t := ln.track(l)
	if t.since = now; ln.leader == nil {
		if ln.leader, t.synced, ln.origin = t, true, 0; !t.bridges || t.cursor < ln.log.start {
			t.cursor = ln.log.end
		}
	}
}

func (ln *lane[E]) down(l *leg, cause feeds.Cause, now time.Time) {
	t := ln.track(l)
	ln.unsync(t, now)
	if t != ln.leader {
		return
	}
	if next := ln.successor(t); next != nil {
		ln.promote(next, cause)
		return
	}
	clean := ln.owed == ""
	ln.leader = nil
	ln.owe(cause)
	for _, other := range ln.tracks {
		other.bridges = clean && other != t
	}
}

// unsync forgets t's place in the stream.
func (ln *lane[E]) unsync(t *track[E], now time.Time) {
	if t.unproven != "" && !t.covered() {
		ln.owe(t.unproven)
	}
	*t = track[E]{leg: t.leg, cursor: min(t.cursor, ln.log.end), since: now}
}

// proven reports whether t has its place in the stream, with no hole before it.
// A shared id shows both. Shared bytes show only a place, since a price can come
// back after a hole, so they need a pong as well.
func (ln *lane[E]) proven(t *track[E]) bool {
	return t == ln.leader || t.synced && (ln.traits.id != nil || !t.coveredAt.IsZero())
}

// successor returns the best track to lead after t, or nil.
func (ln *lane[E]) successor(t *track[E]) (best *track[E]) {
	rank := func(t *track[E]) int {
		switch {
		case t == nil:
			return 0
		case ln.proven(t):
			return 3
		case t.covered():
			return 2
		}
		return 1
	}
	for _, other := range ln.tracks {
		if other != t && other.leg.up && rank(other) > rank(best) {
			best = other
		}
	}
	return best
}

func (ln *lane[E]) promote(t *track[E], cause feeds.Cause) {
	guessed := !t.synced
	switch {
	case ln.proven(t):
	case ln.traits.id != nil:
		t.unproven, t.cursor = cause, ln.log.end
	case t.coveredAt.IsZero():
		ln.owe(cause)
	case ln.traits.state:
		// Values that aged out are made good by newer ones, but not those that overflowed.
		if t.lossy && (t.held.len() == 0 || t.held.len() == mergeWindow) {
			ln.owe(cause)
		}
	case t.lossy, t.heldLive > 0 && ln.deliveredAt.After(t.coveredAt):
		// In the second case both had events and none matched, so t's place is unknown.
		ln.owe(cause)
	}
	ln.leader, t.synced = t, true
	ln.fresh = ln.fresh && ln.log.end == 0
	holding := t.held.len() > 0
	ln.release(t, guessed)
	ln.fresh = ln.fresh && !holding
	for _, other := range ln.tracks {
		if other.leg.up && !ln.proven(other) {
			ln.feed.askForCover(other.leg)
		}
	}
}

// broken needs no gap if another proven leg will bring the same events whole.
func (ln *lane[E]) broken(l *leg, _ bool, now time.Time) {
	t := ln.track(l)
	next := ln.successor(t)
	if t == ln.leader && (next == nil || !ln.proven(next)) {
		ln.owe(feeds.CauseUndecodable)
		return
	}
	ln.unsync(t, now)
	ln.feed.askForCover(l)
	if t == ln.leader {
		ln.promote(next, feeds.CauseUndecodable)
	}
}

func (ln *lane[E]) cover(l, by *leg, before time.Time) bool {
	t := ln.track(l)
	if ln.proven(t) || !t.coveredAt.IsZero() || t.since.After(before) || !ln.proven(ln.track(by)) {
		return false
	}
	t.coveredAt = later(before, ln.deliveredAt)
	return true
}

// patience is how long t waits for a leader that has fallen behind it. A synced
// track can take over with no loss, so it need not wait long.
func (t *track[E]) patience() time.Duration {
	if t.synced {
		return settle
	}
	return patience
}

// overtaker returns a track that has had events for a while in which the leader has had none.
func (ln *lane[E]) overtaker() (*track[E], time.Time) {
	for _, t := range ln.tracks {
		for i := t.held.start; i < t.held.end && t.heldLive > 0; i++ {
			if h := t.held.at(i); !h.replayed {
				return t, later(ln.traits.head(&h.event).Received, ln.deliveredAt).Add(t.patience())
			}
		}
	}
	return nil, time.Time{}
}

func (ln *lane[E]) deadline() time.Time {
	_, at := ln.overtaker()
	return at
}

// expire passes the lead from a leg that has gone quiet. Its pong proved
// nothing unless data followed it.
func (ln *lane[E]) expire(now time.Time) {
	t, _ := ln.overtaker()
	if t == nil {
		return
	}
	if !t.synced && !ln.deliveredAt.After(t.coveredAt) {
		t.coveredAt = time.Time{}
	}
	// The old leader's stream is unbroken. Where each connection has its own timer, the lead comes back to it.
	ln.unsync(ln.leader, now)
	ln.leader.coveredAt = ln.deliveredAt
	ln.promote(t, feeds.CauseSilence)
}

func (ln *lane[E]) ready(l *leg, now time.Time) bool {
	t, overlap := ln.track(l), now.Sub(l.upAt)
	switch {
	case ln.proven(t):
		return true
	case t.coveredAt.IsZero():
		return false
	case ln.traits.state && t.heldLive > 0:
		return true
	case t.heldLive == 0:
		return overlap > settle
	}
	// The same ids are sure to come on both, but the same bytes are not.
	return ln.traits.id == nil && overlap > patience
}
