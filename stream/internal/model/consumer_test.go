package model

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

// subscription is a stream.Subscription of any kind.
type subscription interface {
	State() stream.State
	StateOf(symbol string) stream.State
	Err() error
	Close() error
	next() (feeds.Event, bool)
	fresh(feeds.Event) bool
}

type typed[E feeds.EventType] struct{ *stream.Subscription[E] }

func (s typed[E]) next() (feeds.Event, bool) {
	event, open := <-s.C
	return event, open
}

// fresh gives any age a pass, so that the answer depends on losses and not on speed.
func (s typed[E]) fresh(event feeds.Event) bool {
	e, ok := event.(E)
	return ok && s.Fresh(e, time.Hour)
}

func subscribe[E feeds.EventType](ctx context.Context, client *stream.Client, p plan) (subscription, error) {
	topic := feeds.Topic[E]{Symbols: p.symbols}
	if p.kind == feeds.KindBook {
		topic.Depth = depths[p.depth]
	}
	sub, err := stream.Subscribe(ctx, client, topic, &p.options)
	return typed[E]{sub}, err
}

var subscribers = map[feeds.Kind]func(context.Context, *stream.Client, plan) (subscription, error){
	feeds.KindTicker: subscribe[feeds.Ticker], feeds.KindQuote: subscribe[feeds.Quote], feeds.KindTrade: subscribe[feeds.Trade],
	feeds.KindBook: subscribe[feeds.Book], feeds.KindDelta: subscribe[feeds.Delta], feeds.KindCandle: subscribe[feeds.Candle],
	feeds.KindFunding: subscribe[feeds.Funding], feeds.KindOrder: subscribe[feeds.Order], feeds.KindFill: subscribe[feeds.Fill],
	feeds.KindPosition: subscribe[feeds.Position], feeds.KindBalance: subscribe[feeds.Balance], feeds.KindRaw: subscribe[feeds.Raw],
}

// plan is what a consumer subscribes to, and how.
type plan struct {
	kind    feeds.Kind
	symbols []string // none for all
	series  []*series
	depth   int // an index of depths
	options stream.SubscribeOptions
}

func (p plan) watchful() bool { return p.options.StaleAfter > 0 }

// isOwedWholeState reports whether the consumer must have the venue's present state whenever it is live.
func (p plan) isOwedWholeState(v venue) bool {
	switch p.kind {
	case feeds.KindBook, feeds.KindDelta:
		return true
	case feeds.KindPosition, feeds.KindBalance:
		return v.restates
	case feeds.KindOrder:
		dropsNone := p.options.Overflow == stream.Block || p.options.Buffer == 0
		return v.restates && dropsNone
	default:
		return false
	}
}

// pace is how a consumer reads.
type pace struct {
	limited bool // it reads only as many more events as credit says
	credit  int
	delay   time.Duration // before each read
}

// consumer is a bot that shows each event to a judge.
type consumer struct {
	plan
	id     int
	world  *world
	cancel context.CancelFunc
	wake   chan struct{} // the pace has changed
	done   chan struct{}

	mu     sync.Mutex   // guards the fields below, and the views
	sub    subscription // nil until Subscribe has returned
	pace   pace
	views  []*view
	events int
}

// view is what a consumer has seen of one series.
type view struct {
	judge
	beforeGap feeds.Event // the last event before the latest gap
	events    int
}

func (c *consumer) String() string {
	policy := map[stream.Overflow]string{stream.Default: "Default", stream.Drop: "Drop", stream.Block: "Block"}[c.options.Overflow]
	return fmt.Sprintf("#%d %s%v %s buffer=%d staleAfter=%v", c.id, c.kind, c.symbols, policy, c.options.Buffer, c.options.StaleAfter)
}

// start subscribes in the background, so that faults can overlap it.
func (w *world) start(p plan) *consumer {
	ctx, cancel := context.WithCancel(w.ctx)
	c := &consumer{plan: p, world: w, cancel: cancel, wake: make(chan struct{}, 1), done: make(chan struct{})}
	w.started++
	c.id = w.started
	for _, s := range p.series {
		j := judge{series: s, kind: p.kind, depth: p.depth, watchful: p.watchful(), whole: p.isOwedWholeState(w.venue)}
		j.conflates = isState(p.kind) && p.options.Overflow == stream.Default
		c.views = append(c.views, &view{judge: j})
	}
	w.note("subscribe %v", c)
	w.consumers = append(w.consumers, c)
	w.score.subscriptions.Add(1)
	go func() {
		defer close(c.done)
		err := c.run(ctx)
		if ctx.Err() == nil {
			w.fail(fmt.Errorf("%v: %w", c, err))
		}
	}()
	return c
}

func (w *world) stop(c *consumer) {
	w.note("close #%d", c.id)
	c.cancel()
	<-c.done
	w.consumers = slices.DeleteFunc(w.consumers, func(other *consumer) bool { return other == c })
}

// run reads until ctx ends or something is amiss.
func (c *consumer) run(ctx context.Context) error {
	sub, err := subscribers[c.kind](ctx, c.world.client, c.plan)
	if err != nil {
		return err
	}
	defer sub.Close()
	defer context.AfterFunc(ctx, func() { _ = sub.Close() })()
	c.begin(sub)
	for c.awaitTurn(ctx) {
		event, open := sub.next()
		if !open {
			return errors.Join(errors.New("the subscription ended"), sub.Err())
		}
		if ctx.Err() != nil {
			break
		}
		if err := c.receive(event); err != nil {
			return fmt.Errorf("%w\n  event: %s", err, feeds.AppendJSON(nil, event))
		}
	}
	return nil
}

// begin notes from where on each series is owed: whatever is published once its symbol is live.
func (c *consumer) begin(sub subscription) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sub = sub
	for _, v := range c.views {
		owed := !c.world.venue.unacked && !v.isBook()
		if owed && c.stateOf(v).Live {
			v.position = v.series.newest()
		}
	}
}

// stateOf returns the state of a view's symbol. The caller holds mu.
func (c *consumer) stateOf(v *view) stream.State {
	if v.series.symbol == "" {
		return c.sub.State()
	}
	return c.sub.StateOf(v.series.symbol)
}

func (c *consumer) setPace(p pace) {
	c.mu.Lock()
	c.pace = p
	c.mu.Unlock()
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// awaitTurn waits until the pace allows a read, and reports false if ctx ends first.
func (c *consumer) awaitTurn(ctx context.Context) bool {
	for {
		c.mu.Lock()
		p := c.pace
		c.pace.credit = max(p.credit-1, 0)
		c.mu.Unlock()
		if !p.limited || p.credit > 0 {
			time.Sleep(p.delay)
			return true
		}
		select {
		case <-c.wake:
		case <-ctx.Done():
			return false
		}
	}
}

func (c *consumer) receive(event feeds.Event) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	h := event.Meta()
	i := slices.IndexFunc(c.views, func(v *view) bool { return strings.EqualFold(v.series.symbol, h.Symbol) })
	if i < 0 || h.Venue != string(c.world.venue.name) || h.Received.IsZero() {
		return fmt.Errorf("%w: its header is incomplete, or not of this topic", errWrong)
	}
	v := c.views[i]
	previous := v.previous
	if err := v.accept(event); err != nil {
		return fmt.Errorf("%w\n  after: %s", err, describe(previous))
	}
	v.events++
	c.events++
	c.world.delivered.Add(1)
	c.world.score.count(event)
	if h.Gap == nil || previous == nil {
		return nil
	}
	v.beforeGap = previous
	state := c.stateOf(v)
	sinceCovers := state.Live && !state.Since.After(previous.Meta().Received)
	if sinceCovers && h.Gap.Cause != feeds.CauseSlowConsumer {
		return fmt.Errorf("live since %v, which passes an event from before the gap\n  after: %s", state.Since, describe(previous))
	}
	return c.checkNotFresh(v)
}

// checkNotFresh checks the last event before a loss that the consumer was told of. The caller holds mu.
func (c *consumer) checkNotFresh(v *view) error {
	if v.beforeGap != nil && c.sub.fresh(v.beforeGap) {
		return fmt.Errorf("an event from before a gap is Fresh: %s", describe(v.beforeGap))
	}
	return nil
}

func describe(event feeds.Event) string {
	if event == nil {
		return "nothing"
	}
	return fmt.Sprintf("%.400s", feeds.AppendJSON(nil, event))
}
