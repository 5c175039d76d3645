package stream

import (
	"hash/maphash"
	"slices"
	"strconv"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// mergeWindow is how many delivered events a lane remembers, and how many it
// holds for a connection that is ahead.
const mergeWindow = 8192

// merger turns the copies of a channel on several connections into one stream.
//
// Every connection brings the same events in the same order, but from its own
// starting point. A track is synced once one of its events is also in the log
// of delivered ones, which gives it a place in the stream. Until then its events
// are held, since delivering them could jump over some that are still in flight.
//
// An event with an id is delivered by whichever synced track has it first. Any
// other is delivered by the leader alone, and the other tracks only keep their
// place, so that one can take over exactly there.
type merger[E feeds.EventType] struct {
	tracks []*track[E]
	leader *track[E] // nil while no leg is up

	log         queue[mark]
	newest      int64     // the latest venue time delivered
	forgotten   int64     // the latest venue time that has left the log
	origin      int64     // the venue time at which the unbroken stream began
	replayFloor int64     // replayed events before this are old news
	deliveredAt time.Time // when the last delivered event was received
	lastID      string
	priorID     string
}

// mark is a delivered event. newest never falls along the log, which ends a search early.
type mark struct {
	key    uint64
	newest int64
}

// copyInfo is what tells one copy of an event from other events.
type copyInfo struct {
	key      uint64
	time     int64
	exact    bool // key comes from an id
	replayed bool
}

// track is a lane's view of one leg.
type track[E feeds.EventType] struct {
	leg    *leg
	cursor uint64 // the log position after the last event that it is known to have had
	since  time.Time
	synced bool
	// coveredAt is set once a proven track has delivered all from before since.
	coveredAt time.Time
	// unproven is the gap to flag unless its next event shows that taking over lost nothing.
	unproven feeds.Cause
	// bridges is set if it was on its way up when the last other leg went down,
	// so that its first event may yet show that nothing was lost.
	bridges bool

	held      queue[heldEvent[E]]
	heldKeys  map[uint64]int
	heldBytes int
	heldLive  int  // those that are not replayed
	lossy     bool // held events were dropped unmatched
}

type heldEvent[E feeds.EventType] struct {
	event E
	copyInfo
}

func (t *track[E]) covered() bool { return !t.coveredAt.IsZero() && !t.lossy }

func (ln *lane[E]) track(l *leg) *track[E] {
	i := 0
	for ln.tracks[i].leg != l {
		i++
	}
	return ln.tracks[i]
}

func (ln *lane[E]) identify(e *E) (c copyInfo) {
	h := ln.traits.head(e)
	if ln.traits.period != nil {
		c.time = ln.traits.period(e).UnixMicro()
	} else if ln.traits.id != nil && !h.Time.IsZero() {
		c.time = h.Time.UnixMicro()
	}
	if ln.traits.id != nil && ln.traits.id(e) != "" {
		c.key, c.exact = maphash.String(hashSeed, ln.traits.id(e)), true
	}
	return c
}

// find looks for a copy in the log, and returns the position after it.
func (ln *lane[E]) find(t *track[E], c copyInfo) (uint64, bool) {
	from := max(t.cursor, ln.log.start)
	if !c.exact {
		// The same bytes may rightly come twice, so only what t has not yet had can match.
		for i := from; i < ln.log.end; i++ {
			if ln.log.at(i).key == c.key {
				return i + 1, true
			}
		}
		return 0, false
	}
	if from < ln.log.end && ln.log.at(from).key == c.key {
		return from + 1, true
	}
	for i := ln.log.end; i > ln.log.start && ln.log.at(i-1).newest >= c.time; i-- {
		if ln.log.at(i-1).key == c.key {
			return i, true
		}
	}
	return 0, false
}

// offer drops, delivers or holds one copy.
func (ln *lane[E]) offer(t *track[E], e *E, c copyInfo) {
	if after, seen := ln.find(t, c); seen {
		t.cursor = max(t.cursor, after)
		if !t.synced {
			t.cursor = after
		}
		ln.bridge(t, c.exact)
		ln.sync(t, t.held.len())
		return
	}
	switch {
	case c.replayed && c.time < ln.replayFloor:
	case t != ln.leader && (!c.exact || !t.synced):
		ln.hold(t, e, c)
	case c.exact && t.cursor < ln.log.start && c.time <= ln.newest:
		// It lags by more than the log remembers, so this was delivered long ago.
	default:
		ln.deliver(t, e, c)
	}
}

func (ln *lane[E]) deliver(t *track[E], e *E, c copyInfo) {
	ln.checkSeam(t, e, c)
	if ln.origin == 0 {
		ln.origin = c.time
	}
	ln.newest, ln.deliveredAt = max(ln.newest, c.time), ln.traits.head(e).Received
	if c.exact || len(ln.tracks) > 1 {
		if ln.log.len() == mergeWindow {
			ln.forgotten = ln.log.at(ln.log.start).newest
			ln.log.drop()
		}
		*ln.log.push() = mark{c.key, ln.newest}
	}
	t.cursor = ln.log.end

	var caughtUp [2 * MaxConnections]*track[E]
	ahead := caughtUp[:0]
	for _, other := range ln.tracks {
		if other.held.len() > 0 && ln.align(other, c) && c.exact {
			ahead = append(ahead, other)
		}
	}
	if !c.exact || !c.replayed || !ln.fresh {
		ln.emit(e)
	}
	for _, other := range ahead {
		ln.release(other, false)
	}
}

// checkSeam flags a gap before e if t took over with no proof, and e brings none.
func (ln *lane[E]) checkSeam(t *track[E], e *E, c copyInfo) {
	id := ""
	if c.exact {
		id = ln.traits.id(e)
		if t.cursor < ln.log.start {
			ln.owe(feeds.CauseReconnect) // it lagged, and never passed through what the log holds
		}
	}
	ln.bridge(t, t.bridges && consecutive(ln.lastID, id))
	if t.unproven != "" {
		// Where ids have been consecutive, a skipped one outweighs a pong.
		if !consecutive(ln.lastID, id) && (!t.covered() || consecutive(ln.priorID, ln.lastID)) {
			ln.owe(t.unproven)
		}
		t.unproven = ""
	}
	ln.priorID, ln.lastID = ln.lastID, id
}

// bridge settles whether t's first event continues the stream from before an outage.
func (ln *lane[E]) bridge(t *track[E], continues bool) {
	if t.bridges && continues && t == ln.leader {
		ln.owed = ""
	}
	t.bridges = false
}

func consecutive(a, b string) bool {
	first, errA := strconv.ParseUint(a, 10, 64)
	second, errB := strconv.ParseUint(b, 10, 64)
	return errA == nil && errB == nil && first+1 == second
}

// align syncs t if it holds the copy that was just delivered.
func (ln *lane[E]) align(t *track[E], delivered copyInfo) bool {
	if t.heldKeys[delivered.key] == 0 {
		// What the leader has not brought by now, it never will in these bytes.
		for !delivered.exact && t.held.len() > 0 && ln.deliveredAt.Sub(ln.heldSince(t)) > patience {
			t.synced, t.lossy = false, t.lossy || !t.held.at(t.held.start).replayed
			ln.unhold(t)
		}
		return false
	}
	before := 0
	for t.held.at(t.held.start+uint64(before)).key != delivered.key {
		before++
	}
	ln.sync(t, before)
	ln.unhold(t)
	t.cursor = ln.log.end
	return true
}

// sync marks t as having its place from here on, and discards the n oldest events that it holds.
func (ln *lane[E]) sync(t *track[E], n int) {
	t.synced, t.lossy, t.unproven = true, false, ""
	for range n {
		if c := t.held.at(t.held.start); c.exact && !c.replayed && (c.time == 0 || ln.origin != 0 && c.time > max(ln.origin, ln.forgotten)) {
			ln.owe(feeds.CauseSequence) // the others skipped it, and it is too late to deliver in order
		}
		ln.unhold(t)
	}
}

func (ln *lane[E]) hold(t *track[E], e *E, c copyInfo) {
	for t.held.len() >= mergeWindow || t.heldBytes > maxBufferBytes {
		t.synced, t.lossy = false, true
		ln.unhold(t)
	}
	h := t.held.push()
	h.event, h.copyInfo = *e, c
	if ln.traits.own != nil {
		ln.traits.own(&h.event)
	}
	if t.heldKeys == nil {
		t.heldKeys = map[uint64]int{}
	}
	t.heldKeys[c.key]++
	t.heldBytes += ln.traits.sizeOf(e)
	if !c.replayed {
		if t.heldLive++; t.heldLive == 1 {
			ln.feed.client.sweepBy(ln.traits.head(e).Received.Add(t.patience()))
		}
	}
}

func (ln *lane[E]) unhold(t *track[E]) {
	h := t.held.at(t.held.start)
	if t.heldKeys[h.key]--; t.heldKeys[h.key] == 0 {
		delete(t.heldKeys, h.key)
	}
	if !h.replayed {
		t.heldLive--
	}
	t.heldBytes -= ln.traits.sizeOf(&h.event)
	t.held.drop()
	t.held.shrink()
}

func (ln *lane[E]) heldSince(t *track[E]) time.Time {
	return ln.traits.head(&t.held.at(t.held.start).event).Received
}

func (t *track[E]) takeHeld() queue[heldEvent[E]] {
	held := t.held
	t.held, t.heldKeys, t.heldBytes, t.heldLive = queue[heldEvent[E]]{}, nil, 0, 0
	return held
}

// release offers again what t holds. If t's place is only a guess among what
// another has delivered meanwhile, state goes out as the latest value of each
// symbol, so that prices do not run backwards.
func (ln *lane[E]) release(t *track[E], guessed bool) {
	held := t.takeHeld()
	last := map[string]uint64{}
	collapse := guessed && ln.traits.state && ln.deliveredAt.After(t.since)
	for i := held.start; i < held.end && collapse; i++ {
		last[ln.traits.head(&held.at(i).event).Symbol] = i
	}
	ln.replayFloor = ln.newest
	for i := held.start; i < held.end; i++ {
		h := held.at(i)
		latest, collapsed := last[ln.traits.head(&h.event).Symbol]
		switch {
		case collapsed && latest != i:
		case h.replayed && !h.exact && !ln.fresh && (t.covered() || !guessed): // the leader had said all this
		case h.exact && h.time < ln.forgotten:
		default:
			ln.offer(t, &h.event, h.copyInfo)
		}
	}
}

// weighReplay decides which replayed events are news. If a replay of trades
// reaches back to one that was delivered, it fills the hole and no gap is owed.
func (ln *lane[E]) weighReplay(t *track[E], events []E) {
	ln.replayFloor = ln.newest
	for i := range events {
		c := ln.identify(&events[i])
		if !c.exact {
			continue
		}
		if _, seen := ln.find(t, c); seen {
			ln.replayFloor = c.time
			if t == ln.leader && events[i].Kind() == feeds.KindTrade {
				ln.owed, t.unproven = "", ""
			}
			return
		}
	}
}

func (ln *lane[E]) join(l *leg) {
	ln.tracks = append(ln.tracks, &track[E]{leg: l, cursor: ln.log.end})
}

func (ln *lane[E]) leave(l *leg) {
	ln.tracks = slices.DeleteFunc(ln.tracks, func(t *track[E]) bool { return t.leg == l })
}
