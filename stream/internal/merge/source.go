package merge

import (
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/ring"
)

const (
	maxHeldBytes = 64 << 20
	// State that a source holds is thinned to each symbol's latest value from this length on.
	thinFrom = 1024
)

// coverage is what is known of the time before a source came up.
type coverage int

const (
	joining  coverage = iota // it is not up
	unproven                 // events from before then may have been delivered by none
	covered                  // they all were
)

// place is how well a source's cursor is known.
type place int

const (
	unplaced place = iota // it has brought nothing that was delivered
	guessed
	known
)

// source is one connection's view of the channel.
type source[E feeds.EventType] struct {
	id       int
	coverage coverage
	place    place
	cursor   uint64 // the log position after the last event that it has brought
	owesFrom uint64 // it must bring whatever is logged from this position on

	joinEpoch uint64
	since     time.Time // it has been unbroken since then
	coveredAt time.Time
	movedAt   time.Time // when its cursor last moved, or it took the lead
	// Until then it may bring more from before the delivered events that it has jumped over.
	trailsUntil time.Time

	held     holding[E]
	snapshot snapshot[E] // nil unless it brought one while another led
	kept     int         // events put in snapshot

	snapshotDue bool // it has brought neither one nor a broken frame since it came up
}

// inStep reports whether s could take over at the right event, with none lost.
func (s *source[E]) inStep() bool { return s.coverage == covered && s.place != unplaced }

// restart forgets all that was known of s, apart from how far it has come.
func (s *source[E]) restart(c coverage, now time.Time) {
	*s = source[E]{id: s.id, coverage: c, cursor: s.cursor, joinEpoch: s.joinEpoch, since: now}
}

// holding is the events that a source has brought and may not deliver yet.
type holding[E feeds.EventType] struct {
	ring.Queue[heldEvent[E]]
	keys    map[uint64]int
	bytes   int
	live    int // those that are not replayed
	thinned int // its length after it was last thinned
}

type heldEvent[E feeds.EventType] struct {
	event E
	identity
	received time.Time
	bytes    int
	replayed bool
	outdated bool // a later event of its symbol is held too
}

func (h *holding[E]) add(e *heldEvent[E]) {
	if h.keys == nil {
		h.keys = map[uint64]int{}
	}
	*h.Push() = *e
	h.keys[e.key]++
	h.bytes += e.bytes
	if !e.replayed {
		h.live++
	}
}

func (h *holding[E]) remove() {
	e := h.Oldest()
	h.keys[e.key]--
	if h.keys[e.key] == 0 {
		delete(h.keys, e.key)
	}
	h.bytes -= e.bytes
	if !e.replayed {
		h.live--
	}
	h.Drop()
	h.Shrink()
}

// find returns how many events come before the copy of one that was just delivered.
func (h *holding[E]) find(id *identity, received time.Time) (before int, match place) {
	if h.keys[id.key] == 0 {
		return 0, unplaced
	}
	for i := range h.Len() {
		e := h.At(h.Start() + uint64(i))
		match := id.matches(&e.identity)
		// An equal value from long ago is more likely another event.
		if match == known || match == guessed && received.Sub(e.received) <= Patience {
			return i, match
		}
	}
	return 0, unplaced
}

// firstLive returns when the oldest event that is not replayed came. There must be one.
func (h *holding[E]) firstLive() time.Time {
	i := h.Start()
	for h.At(i).replayed {
		i++
	}
	return h.At(i).received
}

// markOutdated marks all but each symbol's latest event.
func (h *holding[E]) markOutdated(header func(*E) *feeds.Header) {
	latest := map[string]*heldEvent[E]{}
	for i := h.Start(); i < h.End(); i++ {
		e := h.At(i)
		symbol := header(&e.event).Symbol
		if earlier := latest[symbol]; earlier != nil {
			earlier.outdated = true
		}
		latest[symbol] = e
	}
}

// thin keeps only each symbol's latest event.
func (h *holding[E]) thin(header func(*E) *feeds.Header) {
	h.markOutdated(header)
	all := h.Queue
	*h = holding[E]{}
	for i := all.Start(); i < all.End(); i++ {
		if e := all.At(i); !e.outdated {
			h.add(e)
		}
	}
	h.thinned = h.Len()
}
