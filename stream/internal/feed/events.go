package feed

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
	"github.com/pricewatch/pricewatch/stream/internal/merge"
)

// accountGrace is how long the venue gets, after its ack, to send an account's snapshot.
const accountGrace = 2 * time.Second

// ErrNoAccount is what an account waits for after its ack.
var ErrNoAccount = errors.New("waiting for the account's snapshot")

var errInDoubt = errors.New("its connection has not confirmed the last value")

// eventLane is the lane of every kind but books.
type eventLane[E feeds.EventType] struct {
	laneState
	fanout[E]
	merger *merge.Events[E]
	pick   func(*Conn, *Frame) []E

	timed    bool  // its events' times show how late they are
	restates bool  // the channel sends the whole of it on each subscribe
	whole    bool  // and has done so since the last loss
	frameErr error // of the frame being merged
	repair   repair
	now      time.Time
}

func eventsOf[E feeds.EventType](rules *merge.Rules[E], pick func(*Frame) []E) func(*feed) lane {
	return func(f *feed) lane {
		return newEventLane(f, rules, func(_ *Conn, frame *Frame) []E { return pick(frame) })
	}
}

func newRawLane(f *feed) lane {
	var one [1]feeds.Raw
	return newEventLane(f, merge.RawFrames, func(c *Conn, frame *Frame) []feeds.Raw {
		one[0] = feeds.Raw{Header: feeds.Header{Symbol: frame.Channel}, Data: c.reader.Secrets.Scrub(frame.Data)}
		return one[:]
	})
}

func newEventLane[E feeds.EventType](f *feed, rules *merge.Rules[E], pick func(*Conn, *Frame) []E) *eventLane[E] {
	k := rules.Traits.Kind
	l := &eventLane[E]{pick: pick, restates: f.route.Restates && slices.Contains(f.route.Retain, k)}
	l.init(f, k, l)
	l.fanout = fanout[E]{lane: &l.laneState, traits: rules.Traits}
	l.merger = merge.NewEvents(rules, l)
	// A position's or balance's time is that of its last change.
	l.timed = k != feeds.KindPosition && k != feeds.KindBalance
	l.starting = f.route.Restates
	l.repair.timer.fire = l.askAgain
	l.sync()
	return l
}

// sync follows each call of the merger.
func (l *eventLane[E]) sync() {
	var incomplete error
	switch {
	case l.restates && !l.whole:
		incomplete = ErrNoAccount
	case l.merger.InDoubt():
		incomplete = errInDoubt
	}
	l.update(&l.incomplete, incomplete)
	l.leader = l.merger.Leader()
	l.timers.setBy(&l.timer, l.merger.Deadline())
}

func (l *eventLane[E]) take(c *Conn, f *Frame) {
	events := l.pick(c, f)
	var newest time.Time
	for i := range events {
		h := l.traits.Header(&events[i])
		h.Venue, h.Received = l.Venue, f.At
		if i == 0 || h.Time.After(newest) {
			newest = h.Time
		}
	}
	if l.timed {
		l.measure(f, newest)
	}
	if l.unreadable != nil || l.starting {
		l.decoded()
	}
	l.now = f.At
	l.merger.Take(c.id, events, f.Replayed)
	l.sync()
}

func (l *eventLane[E]) decoded() {
	l.unreadable, l.starting = nil, false
	l.touch()
}

func (l *eventLane[E]) broken(conn int, f *Frame, sure bool) {
	l.now, l.frameErr = f.At, f.Err
	l.merger.Broken(conn, sure, f.At)
	l.sync()
}

func (l *eventLane[E]) join(conn int)       { l.merger.Join(conn) }
func (l *eventLane[E]) leave(conn int)      { l.merger.Leave(conn) }
func (l *eventLane[E]) deadline() time.Time { return l.merger.Deadline() }

func (l *eventLane[E]) up(conn int, upAt, now time.Time) {
	l.merger.Up(conn, now)
	if l.merger.Leader() == conn {
		l.update(&l.unreadable, nil)
		l.starting = l.starting && !upAt.Before(now)
		l.timers.stop(&l.repair.timer)
		if l.route.Restates {
			l.timers.set(&l.repair.timer, now.Add(min(accountGrace, l.Timeout)))
		}
	}
	l.sync()
}

func (l *eventLane[E]) down(conn int, cause feeds.Cause, now time.Time) {
	l.now = now
	l.merger.Down(conn, cause, now)
	l.sync()
}

func (l *eventLane[E]) cover(conn, by int, before, _ time.Time) bool {
	proved := l.merger.Cover(conn, by, before)
	l.sync()
	return proved
}

func (l *eventLane[E]) expire(now time.Time) {
	l.now = now
	l.merger.Expire(now)
	l.sync()
}

func (l *eventLane[E]) ready(conn int, now time.Time) bool {
	needsSnapshot := l.restates && !l.whole && l.merger.AwaitsSnapshot(conn)
	return !needsSnapshot && l.merger.Ready(conn, now)
}

// Lose implements merge.Output.
func (l *eventLane[E]) Lose(cause feeds.Cause) {
	if cause == feeds.CauseUndecodable && l.unreadable == nil {
		l.update(&l.unreadable, l.frameErr)
	}
	wasWhole := l.whole
	l.whole, l.lag = false, 0
	if l.owed == "" {
		l.breakSpells()
	}
	l.owed = cmp.Or(l.owed, cause)
	if l.needsRepair() {
		l.repair.after(l.env, l.Backoff, wasWhole, l.now)
	}
}

// breakSpells makes stale each symbol whose subscriber may now hold a wrong value.
func (l *eventLane[E]) breakSpells() {
	isMarketState := kind.IsState(l.kind) && !kind.IsHolding(l.kind)
	l.each(func(w *watch) { w.lose(isMarketState) })
	if !kind.IsHolding(l.kind) || l.restates {
		return
	}
	for _, e := range l.merger.Current() {
		for _, t := range l.symbol(l.traits.Header(e).Symbol).targets {
			t.watch.awaiting = t.watch.scope != allSymbols
		}
	}
}

// Recover implements merge.Output.
func (l *eventLane[E]) Recover() { l.owed = "" }

// Restated implements merge.Output.
func (l *eventLane[E]) Restated() {
	l.whole, l.repair.wholeAt = true, l.now
	l.update(&l.unreadable, nil)
}

func (l *eventLane[E]) needsRepair() bool {
	if l.restates {
		return !l.whole
	}
	return kind.IsHolding(l.kind) && l.unreadable != nil
}

// askAgain has the venue restate an account.
func (l *eventLane[E]) askAgain(now time.Time) {
	if l.starting {
		l.starting = false
		l.touch()
	}
	if !l.needsRepair() || len(l.watches) == 0 {
		return
	}
	if !l.waiting {
		l.askAll(Request{Action: Restate, Cause: feeds.CauseUndecodable, Err: cmp.Or(l.unreadable, ErrNoAccount)}, 0)
	}
	l.repair.await(l.env, now)
}

func (l *eventLane[E]) attach(s *Subscription, sink Sink[E], members []*member, now time.Time) {
	l.subscribe(s, sink, members, l.merger.Current(), now)
	if l.needsRepair() && l.carried() && l.repair.timer.at.IsZero() {
		l.timers.set(&l.repair.timer, now)
	}
}

func (l *eventLane[E]) detach(s *Subscription) {
	l.unsubscribe(s)
	l.release(s)
}

func (l *eventLane[E]) stop() {
	l.timers.stop(&l.timer)
	l.timers.stop(&l.repair.timer)
}
