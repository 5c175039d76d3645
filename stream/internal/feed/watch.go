package feed

import (
	"cmp"
	"errors"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/health"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
)

const (
	// lateLapse is how long a topic that can be quiet stays late after its last event.
	lateLapse = time.Minute
	// fundingSlack allows for rates that are stamped by the minute.
	fundingSlack = 2 * time.Minute
)

var errNoValue = errors.New("waiting for a new value after a loss")

// scope is what a watch stands for.
type scope int

const (
	namedSymbol scope = iota
	allSymbols        // the channel of a topic that names none
	seenSymbol        // one that has come on such a channel
)

// watch gathers the facts about one symbol of one subscription.
type watch struct {
	last    time.Time // when its last event was received
	healthy bool      // it is live, and no fact has changed since that was judged
	maxLag  time.Duration
	// overtaken is the latest receipt of an event that was followed by one received sooner,
	// as after a reordering or from another connection. Times up to it do not show what came first.
	overtaken time.Time

	sub   *Subscription
	lane  *laneState
	name  string
	order int
	scope scope

	staleAfter time.Duration
	started    time.Time
	timer      timer

	awaiting bool // its value may be out of date
	silent   bool
	crossed  bool
	lateBy   time.Duration

	verdict   health.Verdict
	staleAt   time.Time
	spell     health.Spell
	listed    bool // among its subscription's stale ones
	listIndex int
	touched   bool
	confirmed bool
	stopped   bool
}

func (l *laneState) watchMember(s *Subscription, m *member, now time.Time) {
	m.watch = &watch{sub: s, lane: l, name: m.Symbol, order: m.order, staleAfter: m.StaleAfter, maxLag: m.MaxLag, started: now}
	if m.Selector.Symbol == "" {
		m.watch.scope, m.watch.name, s.all = allSymbols, "", m.watch
	}
	s.name(m.Selector.Symbol, m.watch)
	s.name(m.Symbol, m.watch)
	for _, alias := range m.Aliases {
		s.name(alias, m.watch)
	}
	s.unconfirmed++
	l.startWatch(m.watch)
}

func (l *laneState) watchSeen(m *member, name string) *watch {
	all := m.watch
	w := &watch{
		sub: all.sub, lane: l, name: name, order: m.order, scope: seenSymbol, confirmed: true,
		staleAfter: m.StaleAfter, maxLag: m.MaxLag, started: later(all.started, all.last),
	}
	w.sub.name(name, w)
	l.startWatch(w)
	return w
}

func (l *laneState) startWatch(w *watch) {
	switch {
	case w.maxLag <= 0 || w.scope == allSymbols && l.kind != feeds.KindBook:
		w.maxLag = 1<<63 - 1
	case l.kind == feeds.KindFunding:
		w.maxLag = max(w.maxLag, w.maxLag+fundingSlack)
	}
	w.timer.fire = w.wake
	l.watches[w.sub] = append(l.watches[w.sub], w)
	w.touch()
}

func (w *watch) stop() {
	w.stopped = true
	w.lane.timers.stop(&w.timer)
}

// drop takes w out of a subscription that goes on.
func (w *watch) drop() {
	w.stop()
	w.sub.unname(w)
	w.sub.spell.Exclude(w.newest())
	w.sub.setStale(w, false)
}

func (w *watch) touch() {
	w.healthy = false
	if !w.touched {
		w.touched = true
		w.lane.env.watches = append(w.lane.env.watches, w)
	}
}

// note is told of each event that is delivered.
func (w *watch) note(received time.Time, lag time.Duration) {
	if received.Before(w.last) {
		w.overtaken = w.newest()
	}
	w.last, w.sub.last, w.sub.lag = received, received, lag
	late := lag > w.maxLag && w.lane.age != ageReplay
	if w.healthy && !late && w.spell.Continues() {
		return
	}
	if late && w.lateBy == 0 {
		w.lateBy = lag
		w.lane.warnLate(lag, received)
	} else if !late {
		w.lateBy = 0
	}
	w.awaiting, w.silent, w.crossed = false, false, false
	w.spell.Note(received)
	w.sub.spell.Include(received)
	w.touch()
}

// newest returns the latest receipt among the events delivered.
func (w *watch) newest() time.Time { return later(w.last, w.overtaken) }

// lose notes that events may be missing. If the subscriber holds a value, awaiting says so.
func (w *watch) lose(awaiting bool) {
	w.awaiting = w.awaiting || awaiting
	w.spell.Break(w.newest())
	w.sub.spell.Break(w.newest())
	w.sub.touch()
	w.touch()
}

// cross is note for a quote that cannot be real.
func (w *watch) cross() {
	if w.scope != allSymbols && !w.crossed {
		w.lose(false)
		w.crossed = true
	}
}

func (w *watch) silentAt() time.Time {
	// Silence means nothing while the channel is not being listened to.
	away := !w.lane.carried() && w.lane.cause != feeds.CauseSilence
	if w.staleAfter <= 0 || w.silent || away || w.lane.blocked {
		return time.Time{}
	}
	return later(cmp.Or(w.last, w.started), w.lane.activeAt).Add(min(w.staleAfter, maxStaleAfter))
}

func (w *watch) lapsesAt() time.Time {
	if w.lateBy == 0 || kind.IsState(w.lane.kind) {
		return time.Time{}
	}
	return w.last.Add(lateLapse)
}

func (w *watch) deadline() time.Time {
	silent, lapses := w.silentAt(), w.lapsesAt()
	if silent.IsZero() || !lapses.IsZero() && lapses.Before(silent) {
		return lapses
	}
	return silent
}

func (w *watch) wake(time.Time) { w.touch() }

// age acts on the time since the last event, and sets the timer for its next deadline.
func (w *watch) age(now time.Time) {
	due := func(at time.Time) bool { return !at.IsZero() && !at.After(now) }
	if due(w.lapsesAt()) {
		w.lateBy = 0
	}
	if due(w.silentAt()) {
		w.silent = true
	}
	w.lane.timers.setBy(&w.timer, w.deadline())
}

func (w *watch) facts() health.Facts {
	l := w.lane
	f := health.Facts{
		Blocked: l.blocked, Down: l.down, Cause: l.cause, Status: l.status,
		Unreadable: l.unreadable, Crossed: w.crossed, Incomplete: l.incomplete, Lag: w.lateBy,
	}
	if w.silent {
		f.Silence = w.staleAfter
	}
	if w.awaiting && f.Incomplete == nil {
		f.Incomplete = errNoValue
	}
	return f
}

func (w *watch) judge(now time.Time) {
	w.touched = false
	if w.stopped {
		return
	}
	w.age(now)
	before := w.verdict
	w.verdict = health.Judge(w.facts())
	w.healthy = w.verdict.Reason == health.Live
	switch {
	case w.healthy:
		w.spell.Include(now)
	case before.Reason == health.Live:
		w.staleAt = now
	}
	accepted := w.lane.carried() && (!w.lane.starting || w.silent)
	if !w.confirmed && (accepted || w.lane.blocked) {
		w.confirmed = true
		w.sub.unconfirmed--
		w.sub.touch()
	}
	// A topic of all symbols outlives each of them, so one that falls silent only leaves it.
	left := w.scope == seenSymbol && w.silent
	if left {
		w.sub.spell.Exclude(w.newest())
	}
	if left || w.verdict != before || w.healthy == w.listed {
		w.sub.setStale(w, !w.healthy && !left)
	}
}

func (w *watch) state() State {
	if w.verdict.Reason == health.Live {
		return State{Since: w.spell.Since()}
	}
	state := State{Verdict: w.verdict, Since: w.staleAt}
	if w.name != "" {
		state.Symbols = []string{w.name}
	}
	return state
}
