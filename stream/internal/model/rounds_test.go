package model

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

// maxPassing bounds the consumers that come and go.
const maxPassing = 8

func pick[T any](w *world, items []T) T { return items[w.random.IntN(len(items))] }

func (w *world) hasKind(kind feeds.Kind) bool { return slices.Contains(w.venue.kinds, kind) }

func (w *world) seriesOf(kind feeds.Kind) []*series {
	if kind == feeds.KindDelta {
		kind = feeds.KindBook
	}
	return slices.DeleteFunc(slices.Clone(w.series), func(s *series) bool { return s.kind != kind })
}

// randomPlan returns a plan for up to that many symbols of a kind, or for all where a topic can say so.
func (w *world) randomPlan(kind feeds.Kind, symbols int) plan {
	p := plan{kind: kind, series: w.seriesOf(kind), depth: len(depths) - 1}
	p.options = stream.SubscribeOptions{
		Overflow:   pick(w, []stream.Overflow{stream.Default, stream.Drop, stream.Block}),
		Buffer:     pick(w, []int{0, 1, 4, 64}),
		StaleAfter: -1,
	}
	if kind == feeds.KindBook {
		p.depth = w.random.IntN(len(depths) - 1)
	}
	if slices.Contains(w.venue.wildcards, kind) && w.random.IntN(3) == 0 {
		return p
	}
	candidates := p.series
	w.random.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	p.series = nil
	for _, s := range candidates {
		switch {
		case s.symbol == "": // a fill of an unknown order goes to every subscriber
			p.series = append(p.series, s)
		case len(p.symbols) < symbols:
			p.series = append(p.series, s)
			p.symbols = append(p.symbols, s.symbol)
		}
	}
	return p
}

// open gives the venue a past, and starts one consumer of each kind that stays.
// Each leaves a symbol out, so that some channels are opened and released later.
func (w *world) open() {
	for _, s := range w.series {
		for s.newest() < untilEnd+1 {
			if s.kind == feeds.KindOrder && s.newest() < untilEnd {
				s.add(sent) // of orders that never opened
				continue
			}
			w.publish(s, sent)
		}
	}
	for _, kind := range w.venue.kinds {
		p := w.randomPlan(kind, typedSymbols-1)
		p.options.Buffer = 0
		w.start(p)
	}
	w.standing = len(w.consumers)
	w.settle()
}

// churn closes a passing consumer, starts one, or both. A new one may take the old one's topic at once.
func (w *world) churn() {
	p := w.randomPlan(pick(w, w.venue.kinds), 1+w.random.IntN(typedSymbols))
	if w.random.IntN(6) == 0 {
		p.options.StaleAfter = staleAfter
	}
	if p.kind != feeds.KindRaw && w.random.IntN(3) == 0 {
		for i, symbol := range p.symbols {
			p.symbols[i] = strings.ToLower(symbol)
		}
	}
	passing := w.consumers[w.standing:]
	if len(passing) > w.random.IntN(maxPassing) {
		old := pick(w, passing)
		w.stop(old)
		if w.random.IntN(3) == 0 {
			p = old.plan
		}
	}
	w.start(p)
}

func (w *world) stopPassing() {
	for _, c := range slices.Clone(w.consumers[w.standing:]) {
		w.stop(c)
	}
}

// round is one storm and what follows it, with about that many entries.
func (w *world) round(volume int) {
	w.rounds++
	w.note("round %d", w.rounds)
	if w.venue.name == testserver.Spiral {
		w.fake.Rotate() // one key allows a login a second, which is too few
	}
	w.crowd(volume / 2)
	w.storm(volume / 2)
	w.checkQuiet()
	w.settle()
	w.handovers.Wait()
	switch w.rounds % 10 {
	case 2:
		w.checkTurns()
	case 4:
		w.checkSilence()
	}
}

// crowd has slow and new consumers on a healthy venue, where counts must be exact.
func (w *world) crowd(volume int) {
	for range 3 {
		w.churn()
		w.hinder()
		w.burst(w.series, volume/3)
	}
	w.release()
	w.settle()
}

func (w *world) storm(volume int) {
	w.burst(w.series, volume) // so that the first fault finds events in flight
	for range 1 + w.random.IntN(5) {
		if w.random.IntN(2) == 0 {
			w.churn()
		}
		if w.random.IntN(2) == 0 {
			w.hinder()
		}
		w.upset()
		w.spell()
	}
	w.unmute()
	w.release()
}

// spell passes the time between two upsets, with all symbols busy, some or none.
func (w *world) spell() {
	busy := slices.DeleteFunc(slices.Clone(w.series), func(*series) bool { return w.random.IntN(2) == 0 })
	if len(busy) == 0 || w.random.IntN(2) == 0 {
		busy = w.series
	}
	entries := pick(w, []int{0, 1, 10, 30})
	pause := pick(w, []time.Duration{0, 0, 0, time.Millisecond, time.Millisecond, 5 * time.Millisecond, 5 * time.Millisecond, 50 * time.Millisecond})
	w.note("4 times: %d entries among %d series, and a pause of %v", entries, len(busy), pause)
	for range 4 {
		w.burst(busy, entries)
		_ = reconnect.Sleep(w.ctx, pause) // a failed world ends with its round
	}
}

func (w *world) release() {
	w.note("release the consumers")
	for _, c := range w.consumers {
		c.setPace(pace{})
	}
}

// checkTurns lets a consumer of latest values read one event for each tick of all its symbols.
// Every symbol must get a turn, also the one that always ticks last.
func (w *world) checkTurns() {
	kinds := slices.DeleteFunc(slices.Clone(w.venue.kinds), func(kind feeds.Kind) bool { return !isState(kind) })
	if len(kinds) == 0 {
		return
	}
	p := w.randomPlan(pick(w, kinds), typedSymbols)
	p.options = stream.SubscribeOptions{StaleAfter: -1}
	slow, witness := w.start(p), w.start(p)
	w.settle()
	slow.setPace(pace{limited: true})
	before := slow.counts()
	for range 4 * len(p.series) {
		w.await("a witness is current", []*consumer{witness}, p.series, (*consumer).isSettled)
		read := slow.total()
		slow.setPace(pace{limited: true, credit: 1})
		w.await("a slow consumer has read", []*consumer{slow}, p.series, func(c *consumer, _ *view) bool { return c.events > read })
	}
	for i, count := range slow.counts() {
		if count-before[i] < 2 {
			w.fail(fmt.Errorf("%v: %v starved, with %d of %d reads", slow, p.series[i], count-before[i], 4*len(p.series)))
		}
	}
	w.stop(slow)
	w.stop(witness)
}

// checkSilence mutes a venue that is otherwise healthy. Each symbol that has a
// StaleAfter must show it, flag what was lost, and recover with no help.
func (w *world) checkSilence() {
	w.stopPassing()
	for range 4 {
		p := w.randomPlan(pick(w, w.venue.kinds), typedSymbols)
		p.options.StaleAfter = staleAfter
		w.start(p)
	}
	watchful := slices.Clone(w.consumers[w.standing:])
	w.settle()
	w.checkLoneSilence(watchful)
	w.settle()

	dials := w.fake.Stats().Dials
	w.settle()
	w.score.faults.Add(1)
	mutedAt := time.Now()
	w.inject(pick(w, []testserver.Fault{testserver.Mute, testserver.MuteTopics}))
	if w.fake.Stats().Dials == dials {
		w.fate = muted // and no handover is under way that could hide it
	}
	w.tick(w.series)
	w.tick(w.series)
	w.await("silence is noticed", watchful, nil, func(c *consumer, v *view) bool {
		return v.series.symbol == "" || v.current() || c.wasStale(v, mutedAt)
	})
	// From here on, a request for one channel may bring back another unannounced.
	w.fate = omitted
	w.await("muted topics are back", watchful, w.series, (*consumer).isSettled)
	w.unmute()
	w.settle()
	w.stopPassing()
}

// checkLoneSilence keeps one symbol of each kind busy. The others must turn stale on their own account.
func (w *world) checkLoneSilence(watchful []*consumer) {
	busy, began := w.oneSymbol(), time.Now()
	w.await("a quiet symbol is stale", watchful, busy, func(c *consumer, v *view) bool {
		return v.series.symbol == "" || slices.Contains(busy, v.series) || c.wasStale(v, began)
	})
}

// run plays rounds until enough says so, and returns why the world failed, if it did.
func (w *world) run(enough func(*world) bool) error {
	const rounds = 150 // that a long run aims for
	volume := min(max(int(w.quota/rounds), 300), len(w.series)*remembered/4)
	if w.rounds == 0 {
		w.open()
	}
	for w.ctx.Err() == nil && !enough(w) {
		w.round(volume)
	}
	if w.ctx.Err() == nil {
		w.stopPassing()
		w.settle()
	}
	return context.Cause(w.ctx)
}
