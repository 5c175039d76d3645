package feed

import (
	"slices"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/symtab"
	"github.com/pricewatch/pricewatch/stream/internal/kind"
)

// maxSymbols bounds what a lane remembers of a channel that carries all symbols.
const maxSymbols = 1 << 16

// fanout hands each event to the subscriptions that want its symbol, once each.
type fanout[E feeds.EventType] struct {
	lane        *laneState
	traits      *kind.Traits[E]
	subscribers []*subscriber[E]
	symbols     symtab.Table[symbol[E]]
	uncrossed   bool

	// A loss is owed until the next event, and then starts a new epoch. Each
	// symbol's first event of an epoch carries the gap.
	owed     feeds.Cause
	gapCause feeds.Cause
	epoch    uint64
}

// subscriber is a subscription's part in one lane.
type subscriber[E feeds.EventType] struct {
	sub     *Subscription
	sink    Sink[E]
	epoch   uint64 // when it came
	members []*member
	named   map[string][]*member // those with Names, by each in upper case
	others  []*member
}

type symbol[E feeds.EventType] struct {
	epoch   uint64
	lag     time.Duration
	targets []target[E]
}

// target is a watch that an event concerns. Only a subscription's first has its subscriber.
type target[E feeds.EventType] struct {
	watch *watch
	to    *subscriber[E]
}

// Deliver implements merge.Output.
func (f *fanout[E]) Deliver(e *E) {
	if f.owed != "" {
		f.gapCause, f.owed = f.owed, ""
		f.epoch++
	}
	h := f.traits.Header(e)
	s := f.symbol(h.Symbol)
	s.lag = f.lane.lag
	if f.uncrossed && isCrossed(e) {
		for _, t := range s.targets {
			t.watch.cross()
		}
		return
	}
	for _, t := range s.targets {
		t.watch.note(h.Received, s.lag)
		if t.to == nil {
			continue
		}
		if s.epoch != f.epoch && t.to.epoch != f.epoch {
			h.Gap = &feeds.Gap{Cause: f.gapCause}
			f.lane.counts.Gaps++
		}
		t.to.sink.Put(e)
		h.Gap = nil
	}
	s.epoch = f.epoch
}

func isCrossed[E feeds.EventType](e *E) bool {
	q, ok := any(e).(*feeds.Quote)
	return ok && q.Bid.Valid && q.Ask.Valid && q.Bid.Value.Cmp(q.Ask.Value) > 0
}

func (f *fanout[E]) symbol(name string) *symbol[E] {
	if s := symtab.Get(&f.symbols, name); s != nil {
		return s
	}
	if f.symbols.Len() >= maxSymbols {
		f.forgetSymbols()
	}
	s := f.symbols.Add(name)
	for _, to := range f.subscribers {
		s.targets = f.addTargets(s.targets, to, name)
	}
	return s
}

func (f *fanout[E]) forgetSymbols() {
	f.symbols = symtab.Table[symbol[E]]{}
	for sub, watches := range f.lane.watches {
		f.lane.watches[sub] = slices.DeleteFunc(watches, func(w *watch) bool {
			if w.scope == seenSymbol {
				w.drop()
			}
			return w.scope == seenSymbol
		})
	}
}

// addTargets appends the watches of one subscription that a symbol concerns.
func (f *fanout[E]) addTargets(targets []target[E], to *subscriber[E], name string) []target[E] {
	candidates := to.members
	if name != "" {
		candidates = slices.Concat(to.named[strings.ToUpper(name)], to.others)
	}
	first := len(targets)
	for _, m := range candidates {
		if m.Keep != nil && !m.Keep(name) {
			continue
		}
		targets = append(targets, target[E]{watch: m.watch})
		if name == "" {
			break // it may be any symbol's, so it tells nothing of the others
		}
		if m.watch.scope == allSymbols {
			targets = append(targets, target[E]{watch: f.lane.watchSeen(m, name)})
		} else {
			to.sub.name(name, m.watch)
		}
	}
	if len(targets) > first {
		targets[first].to = to
	}
	return targets
}

// subscribe adds a subscription, and gives it the current events of its symbols.
func (f *fanout[E]) subscribe(sub *Subscription, sink Sink[E], members []*member, current []*E, now time.Time) {
	to := &subscriber[E]{sub: sub, sink: sink, epoch: f.epoch, members: members}
	for _, m := range members {
		f.lane.watchMember(sub, m, now)
		f.uncrossed = f.uncrossed || m.Uncrossed
		to.index(m)
	}
	f.subscribers = append(f.subscribers, to)
	for name, s := range f.symbols.All() {
		s.targets = f.addTargets(s.targets, to, name)
	}
	for _, e := range current {
		f.give(to, e)
	}
}

func (to *subscriber[E]) index(m *member) {
	if m.Keep == nil || len(m.Names) == 0 {
		to.others = append(to.others, m)
		return
	}
	if to.named == nil {
		to.named = map[string][]*member{}
	}
	for _, name := range m.Names {
		key := strings.ToUpper(name)
		if !slices.Contains(to.named[key], m) {
			to.named[key] = append(to.named[key], m)
		}
	}
}

// give hands an earlier event to one subscriber.
func (f *fanout[E]) give(to *subscriber[E], e *E) {
	h := f.traits.Header(e)
	s := f.symbol(h.Symbol)
	for _, t := range s.targets {
		switch {
		case t.watch.sub != to.sub:
		case f.uncrossed && isCrossed(e):
			t.watch.cross()
		default:
			t.watch.note(h.Received, s.lag)
			if t.to != nil {
				to.sink.Put(e)
			}
		}
	}
}

func (f *fanout[E]) unsubscribe(sub *Subscription) {
	f.subscribers = slices.DeleteFunc(f.subscribers, func(to *subscriber[E]) bool { return to.sub == sub })
	for _, s := range f.symbols.All() {
		s.targets = slices.DeleteFunc(s.targets, func(t target[E]) bool { return t.watch.sub == sub })
	}
}
