package feed

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/health"
)

const (
	// While more symbols than this are stale, changes to their list are announced together.
	longList     = 64
	listInterval = 100 * time.Millisecond
)

// Subscription is the health of one topic.
type Subscription struct {
	// Changed, if set, is called by Settle when State or Confirmed has changed.
	Changed func()

	env     *env
	kind    feeds.Kind
	members []*member
	byName  map[string]*watch
	byUpper map[string]*watch // those of its names that are not in upper case already
	all     *watch            // set if the topic names no symbol

	unconfirmed int
	stale       []*watch // in no fixed order
	sorted      *State   // of stale, until that changes
	spell       health.Spell
	last        time.Time
	lag         time.Duration

	touched   bool
	announced announcement
	staleAt   time.Time
	timer     timer
}

// announcement is what Changed must be called for at once.
type announcement struct {
	live, confirmed bool
	since           time.Time
}

// State is a symbol's or a subscription's. The caller must not change Symbols.
type State struct {
	health.Verdict
	Since   time.Time
	Symbols []string
}

func (s *Subscription) name(name string, w *watch) {
	if name == "" || s.byName[name] != nil || len(s.byName) >= 2*maxSymbols {
		return
	}
	s.byName[name] = w
	if upper := strings.ToUpper(name); upper != name && s.byUpper[upper] == nil {
		s.byUpper[upper] = w
	}
}

func (s *Subscription) unname(w *watch) {
	delete(s.byName, w.name)
	delete(s.byUpper, strings.ToUpper(w.name))
}

func (s *Subscription) setStale(w *watch, stale bool) {
	switch {
	case stale && !w.listed:
		w.listIndex = len(s.stale)
		s.stale = append(s.stale, w)
	case !stale && w.listed:
		last := len(s.stale) - 1
		s.stale[w.listIndex] = s.stale[last]
		s.stale[w.listIndex].listIndex = w.listIndex
		s.stale = slices.Delete(s.stale, last, last+1)
	}
	w.listed = stale
	s.sorted = nil
	s.touch()
}

func (s *Subscription) touch() {
	if !s.touched {
		s.touched = true
		s.env.changed = append(s.env.changed, s)
	}
}

func (s *Subscription) settle(now time.Time) {
	s.touched = false
	if s.members == nil {
		return
	}
	next := announcement{live: len(s.stale) == 0, confirmed: s.Confirmed()}
	if next.live {
		s.spell.Include(now)
		next.since = s.spell.Since()
	} else if s.announced.live || s.staleAt.IsZero() {
		s.staleAt = now
	}
	switch {
	case next == s.announced && next.live:
	case next == s.announced && len(s.stale) > longList:
		s.env.timers.setBy(&s.timer, now.Add(listInterval))
	default:
		s.announced = next
		s.announce(now)
	}
}

func (s *Subscription) announce(time.Time) {
	s.env.timers.stop(&s.timer)
	if s.Changed != nil {
		s.Changed()
	}
}

// Confirmed reports whether Subscribe has nothing more to wait for: the venue
// has accepted each symbol, or its socket is held up and the answer cannot be read.
func (s *Subscription) Confirmed() bool { return s.unconfirmed == 0 }

// State is live if each symbol's is, and otherwise has the first stale one's reason.
func (s *Subscription) State() State {
	if len(s.stale) == 0 {
		return State{Since: s.spell.Since()}
	}
	if s.sorted == nil {
		watches := slices.Clone(s.stale)
		slices.SortFunc(watches, func(a, b *watch) int {
			return cmp.Or(a.order-b.order, strings.Compare(a.name, b.name))
		})
		s.sorted = &State{Verdict: watches[0].verdict, Symbols: make([]string, 0, len(watches))}
		for _, w := range watches {
			if w.name != "" {
				s.sorted.Symbols = append(s.sorted.Symbols, w.name)
			}
		}
	}
	s.sorted.Since = s.staleAt
	return *s.sorted
}

func (s *Subscription) watch(symbol string) *watch {
	if w := s.byName[symbol]; w != nil {
		return w
	}
	upper := strings.ToUpper(symbol)
	return cmp.Or(s.byName[upper], s.byUpper[upper], s.all)
}

// StateOf returns one symbol's state, or false if the topic does not have it.
func (s *Subscription) StateOf(symbol string) (State, bool) {
	if symbol == "" {
		return s.State(), true
	}
	w := s.watch(symbol)
	if w == nil {
		return State{}, false
	}
	return w.state(), true
}

// Fresh reports whether an event's symbol is live, has lost nothing since the
// event, and was current at oldest or later.
func (s *Subscription) Fresh(h feeds.Header, oldest time.Time) bool {
	w := s.watch(h.Symbol)
	if h.Symbol == "" && len(s.stale) == 0 {
		w = s.members[0].watch
	}
	if w == nil || !w.healthy || w.last.IsZero() || h.Received.IsZero() {
		return false
	}
	if w.lane.heard().Before(oldest) {
		return false
	}
	if h.Received.Equal(w.last) && w.spell.Continues() {
		return true
	}
	unbroken := w.spell.Covers(h.Received) && h.Received.After(w.overtaken)
	return unbroken && !h.Received.Before(oldest)
}

// Activity returns when the last event was received, and how far it was behind the venue's clock.
func (s *Subscription) Activity() (last time.Time, lag time.Duration) { return s.last, s.lag }

// Resync gives a subscriber of deltas a snapshot of one book, if there is one now.
func (s *Subscription) Resync(h *Hub, symbol string) {
	w := s.watch(symbol)
	if w == nil || w.stopped {
		return
	}
	l := h.bookLane(w.lane.id)
	for _, to := range l.subscribers {
		if to.watch == w {
			l.start(to)
		}
	}
}
