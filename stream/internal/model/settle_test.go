package model

import (
	"fmt"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
)

// condition is asked of a view of a subscribed consumer, with the consumer's lock held.
type condition func(*consumer, *view) bool

// await waits until each view of some consumers has met a condition. Meanwhile it ticks the
// busy series, ever more slowly, so that even a slow machine catches up between two ticks.
func (w *world) await(what string, consumers []*consumer, busy []*series, met condition) {
	type goal struct {
		consumer *consumer
		view     *view
	}
	var goals []goal
	for _, c := range consumers {
		for _, v := range c.views {
			goals = append(goals, goal{c, v})
		}
	}
	w.note("wait until %s", what)
	began := time.Now()
	nextTick := began
	for w.ctx.Err() == nil {
		waited := time.Since(began)
		if !time.Now().Before(nextTick) {
			w.tick(busy)
			nextTick = time.Now().Add(10*time.Millisecond + waited/4)
		}
		_ = reconnect.Sleep(w.ctx, time.Millisecond+waited/50) // the loop ends with the context
		goals = slices.DeleteFunc(goals, func(g goal) bool { return g.consumer.meets(g.view, met) })
		if len(goals) == 0 {
			return
		}
		if waited > *patience {
			w.fail(fmt.Errorf("%v: it never came to pass that %s: %s", goals[0].consumer, what, goals[0].consumer.explain(goals[0].view)))
		}
	}
}

// settle ticks every series until each consumer's view is the venue's, live and fresh.
func (w *world) settle() {
	before := w.countTakeovers()
	w.await("everything is current, live and fresh", w.consumers, w.series, (*consumer).isSettled)
	mayHaveSkipped := w.connections > 1 || w.countTakeovers() != w.takeovers
	for _, c := range w.consumers {
		if err := c.review(mayHaveSkipped); err != nil {
			w.fail(fmt.Errorf("%v: %w", c, err))
		}
	}
	w.takeovers = before
}

func (w *world) countTakeovers() uint64 {
	stats := w.client.Stats()
	return stats.Handovers + stats.Reconnects
}

// oneSymbol picks at most one series of each kind.
func (w *world) oneSymbol() (picked []*series) {
	index := w.random.IntN(typedSymbols)
	for _, kind := range w.venue.kinds {
		all := w.seriesOf(kind)
		if kind != feeds.KindDelta && index < len(all) {
			picked = append(picked, all[index])
		}
	}
	return picked
}

// checkQuiet lets the client recover from a storm while one symbol ticks, or
// none. No quiet symbol may then be left live with an old value.
func (w *world) checkQuiet() {
	var busy []*series
	if w.random.IntN(2) == 0 {
		busy = w.oneSymbol()
		w.await("the busy symbol is current", w.consumers, busy, func(_ *consumer, v *view) bool {
			return !slices.Contains(busy, v.series) || v.current()
		})
	}
	w.await("each quiet symbol is current, stale or flagged", w.consumers, busy, func(c *consumer, v *view) bool {
		return slices.Contains(busy, v.series) || c.isHonest(v)
	})
}

func (c *consumer) isSettled(v *view) bool {
	return v.current() && c.sub.State().Live && c.stateOf(v).Live && c.sub.fresh(v.previous)
}

// wasStale reports whether a symbol is stale, or has been since a time.
func (c *consumer) wasStale(v *view, since time.Time) bool {
	state := c.stateOf(v)
	return !state.Live || state.Since.After(since)
}

// isHonest reports whether a bot could not take an old view for the present one.
func (c *consumer) isHonest(v *view) bool {
	state := c.stateOf(v)
	switch state.Reason {
	case stream.ReasonConnecting, stream.ReasonDisconnected, stream.ReasonBlocked:
		return false // what counts is the state that it recovers to
	default:
	}
	if v.currentAsFarAsKnown() {
		return true
	}
	holdsValue := isState(c.kind) || v.whole
	if holdsValue && state.Live {
		return false
	}
	return v.previous == nil || !c.sub.fresh(v.previous)
}

func (c *consumer) meets(v *view, met condition) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sub != nil && met(c, v)
}

// review makes the checks that wait for a consumer to be current.
func (c *consumer) review(mayHaveSkipped bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, v := range c.views {
		if v.skip != nil && !mayHaveSkipped {
			return fmt.Errorf("%v, with no takeover: %w", v.series, v.skip)
		}
		v.skip = nil
		if err := c.checkNotFresh(v); err != nil {
			return err
		}
	}
	return nil
}

func (c *consumer) explain(v *view) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.sub == nil {
		return "Subscribe has not returned"
	}
	fresh := v.previous != nil && c.sub.fresh(v.previous)
	return fmt.Sprintf("%v is at entry %d of %d, and Fresh is %t\n  symbol: %+v\n  topic: %+v\n  last event: %s",
		v.series, v.position, v.series.newest(), fresh, c.stateOf(v), c.sub.State(), describe(v.previous))
}

// counts returns how many events each view has had.
func (c *consumer) counts() (counts []int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, v := range c.views {
		counts = append(counts, v.events)
	}
	return counts
}

func (c *consumer) total() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.events
}
