package model

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

const (
	heartbeat  = 200 * time.Millisecond
	staleAfter = 400 * time.Millisecond
)

// world is one fake, a client of it and its consumers. One goroutine drives it.
type world struct {
	venue       venue
	connections int
	fake        *testserver.Server
	client      *stream.Client
	series      []*series
	score       *score
	quota       int64 // of events to deliver
	delivered   atomic.Int64
	ctx         context.Context
	fail        context.CancelCauseFunc
	actions     tail
	clientLog   tail

	// Waits tick for as long as they take, so values have their own source, and
	// the actions depend on the seed alone.
	random, values *mathrand.Rand

	consumers []*consumer
	standing  int // how many of the first consumers stay for the whole run
	started   int
	rounds    int
	deck      []upset // what is left of this pass over every upset
	passes    int
	handovers sync.WaitGroup
	takeovers uint64 // the client's count when every consumer was last current

	rules      testserver.Rules
	fate       fate               // of what is published now
	bookFaults []testserver.Fault // that wait for the next updates
}

func newWorld(t *testing.T, v venue, connections int, random *mathrand.Rand, score *score) *world {
	t.Helper()
	w := &world{venue: v, connections: connections, series: v.allSeries(), score: score, random: random}
	w.values = mathrand.New(mathrand.NewPCG(random.Uint64(), 0))
	w.rules.MessagesPerSecond = -1
	w.ctx, w.fail = context.WithCancelCause(t.Context())

	options := testserver.Options{Symbols: v.symbols, Seed: random.Uint64(), Rules: w.rules, OnEvent: w.observe}
	if v.name == testserver.Spiral {
		// Spiral's timestamps are whole seconds and unique by key, so worlds must not share one.
		options.Credentials = auth.Credentials{Key: auth.NewSecret(rand.Text()), Secret: auth.NewSecret("test-secret")}
	}
	w.fake = testserver.New(t, v.name, &options)
	spec := v.connect(w.fake).Spec()
	spec.RESTBudget = 0
	w.client = stream.New(spec, &stream.Options{
		Connections: connections, Heartbeat: heartbeat, Timeout: 2 * time.Second, SendInterval: time.Nanosecond,
		Backoff: reconnect.Policy{Initial: 2 * time.Millisecond, Max: 20 * time.Millisecond},
		Logger:  slog.New(slog.NewTextHandler(&w.clientLog, &slog.HandlerOptions{Level: slog.LevelDebug})),
	})
	t.Cleanup(w.close)
	return w
}

func (w *world) String() string { return fmt.Sprintf("%s/%d", w.venue.name, w.connections) }

func (w *world) close() {
	w.fail(errors.New("closed"))
	for _, c := range w.consumers {
		<-c.done
	}
	w.handovers.Wait()
	_ = w.client.Close()
}

// observe keeps the fake's true books. Other entries follow from their numbers.
func (w *world) observe(event feeds.Event) {
	if book, ok := event.(feeds.Book); ok {
		w.find(feeds.KindBook, book.Symbol).noteBook(book)
	}
}

func (w *world) find(kind feeds.Kind, listed string) *series {
	return w.series[slices.IndexFunc(w.series, func(s *series) bool { return s.kind == kind && s.listed == listed })]
}

// publish logs the next entry of a series, and pushes it.
func (w *world) publish(s *series, f fate) {
	var event feeds.Event
	switch {
	case s.kind == feeds.KindBook:
		if w.takeBookFault() && f == sent {
			f = withheld
		}
		event = s.change(s.add(f), w.values)
	case s.kind == feeds.KindFill && s.symbol != "":
		// A fill takes its symbol from its order, so it belongs to the newest, which is open.
		orders := w.find(feeds.KindOrder, s.listed)
		fill, _ := s.event(s.add(f)).(feeds.Fill)
		fill.OrderID = orders.id(orders.newest() / 3 * 3)
		event = fill
	default:
		event = s.event(s.add(f))
	}
	if err := w.fake.Push(event); err != nil {
		w.fail(err)
	}
}

// takeBookFault follows the fake's queue, and reports whether the next update is kept back.
func (w *world) takeBookFault() bool {
	if len(w.bookFaults) == 0 {
		return false
	}
	fault := w.bookFaults[0]
	w.bookFaults = w.bookFaults[1:]
	return fault == testserver.SkipUpdate || fault == testserver.ReorderUpdate
}

// tick publishes one entry of each series.
func (w *world) tick(among []*series) {
	for _, s := range among {
		w.publish(s, w.fate)
	}
}

// burst publishes entries of series picked at random.
func (w *world) burst(among []*series, entries int) {
	for range entries {
		w.publish(among[w.random.IntN(len(among))], w.fate)
	}
}

// note logs an action. A failed world plays its round out, which is of no interest.
func (w *world) note(format string, args ...any) {
	if w.ctx.Err() != nil {
		return
	}
	fmt.Fprintf(&w.actions, "%s %s\n", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

// report says what is needed to debug a failure.
func (w *world) report(err error) string {
	return fmt.Sprintf("-model.seed %d -model.world %v, round %d: %v\nfake: %+v\nrecent actions:\n%s\nthe client's log:\n%s",
		*seed, w, w.rounds, err, w.fake.Stats(), w.actions.last(40), w.clientLog.last(40))
}

// tail keeps the end of a text.
type tail struct {
	mu   sync.Mutex // guards text
	text bytes.Buffer
}

func (t *tail) Write(p []byte) (int, error) {
	const kept = 16 << 10
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text.Next(max(t.text.Len()-kept, 0))
	return t.text.Write(p)
}

func (t *tail) last(count int) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	lines := slices.Collect(strings.Lines(t.text.String()))
	return strings.Join(lines[max(len(lines)-count, 0):], "")
}
