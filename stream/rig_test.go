package stream_test

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"hash/maphash"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/feeds/forepaas"
	"github.com/pricewatch/pricewatch/feeds/fuze"
	"github.com/pricewatch/pricewatch/feeds/oracle"
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

func TestMain(m *testing.M) {
	// Defaults that the command line may replace.
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "15")
	_ = flag.Set("test.parallel", "6") // most of the time goes in waiting
	goleak.VerifyTestMain(m)
}

// patience bounds a whole test, and is reached only when one fails. The longest
// takes a tenth of it under the race detector on two cores.
const patience = 2 * time.Minute

var (
	allVenues    = []ts.Venue{ts.Oracle, ts.Spiral, ts.EdgeX, ts.EdgeXV1, ts.Fuze, ts.ForePaaS, ts.Binance}
	signedVenues = allVenues[:5]
	bookVenues   = []ts.Venue{ts.Spiral, ts.EdgeX, ts.EdgeXV1, ts.Binance}

	symbols = map[ts.Venue][2]string{
		ts.Oracle: {"BTC-USD", "ETH-USD"}, ts.Spiral: {"BTCUSDT", "ETHBTC"}, ts.EdgeX: {"BTCUSDC", "ETHUSDC"}, ts.EdgeXV1: {"BTCUSDT", "ETHUSDT"},
		ts.Fuze: {"ETH_AED", "BTC_AED"}, ts.ForePaaS: {"101", "102"}, ts.Binance: {"BTCUSDT", "ETHUSDT"},
	}
)

func describe(name ts.Venue, url string, creds auth.Source, network stream.Network) stream.Spec {
	spec := map[ts.Venue]stream.Venue{
		ts.Oracle:   oracle.New(oracle.Config{URL: url, Credentials: creds, Network: network}),
		ts.Spiral:   spiral.New(spiral.Config{URL: url, Credentials: creds, Network: network}),
		ts.EdgeX:    edgex.New(edgex.Config{URL: url, Credentials: creds, Network: network}),
		ts.EdgeXV1:  edgex.NewV1(edgex.Config{URL: url, Credentials: creds, Network: network}),
		ts.Fuze:     fuze.New(fuze.Config{URL: url, Credentials: creds, Network: network}),
		ts.ForePaaS: forepaas.New(forepaas.Config{URL: url, Credentials: creds, Network: network}),
		ts.Binance:  binance.New(binance.Config{URL: url, Network: network}),
	}[name].Spec()
	spec.RESTBudget = 0
	return spec
}

// each runs a test on several venues at once.
func each(t *testing.T, venues []ts.Venue, test func(*testing.T, ts.Venue)) {
	t.Helper()
	t.Parallel()
	eachAlone(t, venues, test)
}

// eachAlone is each with no other test running, which could starve a short heartbeat.
func eachAlone(t *testing.T, venues []ts.Venue, test func(*testing.T, ts.Venue)) {
	t.Helper()
	for _, v := range venues {
		t.Run(string(v), func(t *testing.T) {
			t.Parallel()
			test(t, v)
		})
	}
}

// setup is what a test changes of a rig. By default waits are short and Binance's pacing is off.
type setup struct {
	fake    ts.Options
	client  stream.Options
	creds   auth.Source
	network stream.Network
	paced   bool
}

// rig is a fake and a client of it.
type rig struct {
	*testing.T
	ctx           context.Context
	fake          *ts.Server
	client        *stream.Client
	symbol, other string
	logs          *syncBuffer
}

func newRig(t *testing.T, venue ts.Venue, s setup) *rig {
	t.Helper()
	if !s.paced {
		s.fake.Rules.MessagesPerSecond, s.client.SendInterval = -1, time.Nanosecond
	}
	if s.fake.Credentials.IsZero() && s.creds == nil && venue == ts.Spiral {
		// Spiral's timestamps are whole seconds and unique by key, so tests must not share one.
		s.fake.Credentials = auth.Credentials{Key: auth.NewSecret(rand.Text()), Secret: auth.NewSecret("test-secret")}
	}
	r := &rig{T: t, fake: ts.New(t, venue, &s.fake), symbol: symbols[venue][0], other: symbols[venue][1], logs: new(syncBuffer)}
	var cancel context.CancelFunc
	r.ctx, cancel = context.WithTimeout(t.Context(), patience)
	s.client.Backoff = cmp.Or(s.client.Backoff, reconnect.Policy{Initial: time.Millisecond, Max: 5 * time.Millisecond})
	s.client.Logger = slog.New(slog.NewTextHandler(r.logs, &slog.HandlerOptions{Level: slog.LevelDebug}))
	if s.creds == nil {
		s.creds = r.fake
	}
	s.network.TLS = cmp.Or(s.network.TLS, r.fake.TLS)
	r.client = stream.New(describe(venue, r.fake.URL, s.creds, s.network), &s.client)
	t.Cleanup(func() {
		cancel()
		if _ = r.client.Close(); t.Failed() {
			logs := r.logs.String()
			t.Log(logs[max(len(logs)-3000, 0):])
		}
	})
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) push(events ...feeds.Event) { r.Helper(); r.must(r.fake.Push(events...)) }

// rules replaces the fake's rules, with pacing still off.
func (r *rig) rules(rules ts.Rules) {
	rules.MessagesPerSecond = -1
	r.fake.SetRules(rules)
}

func (r *rig) await(ready func(ts.Stats) bool) { r.Helper(); r.must(r.fake.Await(r.ctx, ready)) }

func (r *rig) awaitSubscriptions(n int) {
	r.Helper()
	r.await(func(s ts.Stats) bool { return s.Subscriptions == n })
}

// until polls a condition that has no channel to wait on.
func (r *rig) until(what string, ready func() bool) {
	r.Helper()
	for !ready() {
		if reconnect.Sleep(r.ctx, 500*time.Microsecond) != nil {
			r.Fatalf("timed out waiting until %s; client: %+v; fake: %+v", what, r.client.Stats(), r.fake.Stats())
		}
	}
}

// logged waits for words in the log, which is written in the background.
func (r *rig) logged(words string) {
	r.Helper()
	r.until("the log says "+words, func() bool { return strings.Contains(r.logs.String(), words) })
}

// reconnect injects a fault that ends the one connection, and waits until it is back.
func (r *rig) reconnect(fault ts.Fault) {
	r.Helper()
	before, reconnects := r.fake.Stats(), r.client.Stats().Reconnects
	r.fake.Inject(fault)
	r.until("it has reconnected", func() bool { return r.client.Stats().Reconnects > reconnects })
	r.await(func(s ts.Stats) bool {
		return s.Subscribes > before.Subscribes && s.Subscriptions == before.Subscriptions && s.Connections == before.Connections
	})
}

func subscribe[E feeds.EventType](r *rig, topic feeds.Topic[E], opts *stream.SubscribeOptions) *stream.Subscription[E] {
	r.Helper()
	sub, err := stream.Subscribe(r.ctx, r.client, topic, cmp.Or(opts, &stream.SubscribeOptions{Overflow: stream.Drop}))
	r.must(err)
	return sub
}

func next[E feeds.EventType](r *rig, sub *stream.Subscription[E]) E {
	r.Helper()
	select {
	case e, ok := <-sub.C:
		if !ok {
			r.Fatalf("the subscription ended: %v", sub.Err())
		}
		return e
	case <-r.ctx.Done():
		r.Fatalf("no event; client: %+v; fake: %+v", r.client.Stats(), r.fake.Stats())
		panic("unreachable")
	}
}

// ended reads to the end of a subscription, and returns why it ended.
func ended[E feeds.EventType](r *rig, sub *stream.Subscription[E]) error {
	r.Helper()
	for {
		select {
		case _, ok := <-sub.C:
			if !ok {
				return sub.Err()
			}
		case <-r.ctx.Done():
			r.Fatalf("the subscription did not end: %+v", sub.State())
		}
	}
}

func cause(e feeds.Event) feeds.Cause {
	if gap := e.Meta().Gap; gap != nil {
		return gap.Cause
	}
	return ""
}

func price(n int) feeds.Decimal { return feeds.Dec(fmt.Sprintf("%d.25", n)) }

func trade(symbol string, n int) feeds.Trade {
	return feeds.Trade{Header: feeds.Header{Symbol: symbol}, Price: price(n), Size: feeds.Dec("1"), Side: feeds.Buy}
}

// probe is the topic by which any venue is tested: a private one where there is one.
type probe struct {
	*rig
	event  func(n int) feeds.Event
	next   func() feeds.Event
	state  func() stream.State
	states <-chan stream.State
	ended  func() error
	close  func() error
}

func startProbe[E feeds.EventType](ctx context.Context, r *rig, topic feeds.Topic[E], opts stream.SubscribeOptions, event func(int) feeds.Event) (*probe, error) {
	opts.Overflow = cmp.Or(opts.Overflow, stream.Drop)
	sub, err := stream.Subscribe(ctx, r.client, topic, &opts)
	if err != nil {
		return nil, err
	}
	return &probe{r, event, func() feeds.Event { r.Helper(); return next(r, sub) }, sub.State, sub.States, func() error { return ended(r, sub) }, sub.Close}, nil
}

func (r *rig) tryProbe(ctx context.Context, opts stream.SubscribeOptions) (*probe, error) {
	h := feeds.Header{Symbol: r.symbol}
	trades := func(n int) feeds.Event { return trade(r.symbol, n) }
	switch r.fake.Venue {
	case ts.Oracle:
		return startProbe(ctx, r, feeds.Tickers(), opts, func(n int) feeds.Event { return feeds.Ticker{Header: h, Price: price(n)} })
	case ts.Fuze:
		return startProbe(ctx, r, feeds.Quotes(r.symbol), opts, func(n int) feeds.Event {
			return feeds.Quote{Header: h, Bid: feeds.Some(price(n)), Ask: feeds.Some(feeds.Dec("1e9"))}
		})
	case ts.ForePaaS:
		return startProbe(ctx, r, feeds.RawFrames("prices/101"), opts, trades)
	case ts.Binance:
		return startProbe(ctx, r, feeds.Trades(r.symbol), opts, trades)
	default:
		return startProbe(ctx, r, feeds.Orders(), opts, func(n int) feeds.Event {
			return feeds.Order{Header: h, Status: "filled", Price: feeds.Some(price(n))}
		})
	}
}

func (r *rig) probe(opts ...stream.SubscribeOptions) *probe {
	r.Helper()
	p, err := r.tryProbe(r.ctx, cmp.Or(opts...))
	r.must(err)
	r.await(func(s ts.Stats) bool { return s.Subscriptions > 0 })
	return p
}

// passiveProbe is probe, but with trades in place of an account, which the client reads again after a loss.
func (r *rig) passiveProbe() *probe {
	r.Helper()
	if !slices.Contains(bookVenues, r.fake.Venue) {
		return r.probe()
	}
	p, err := startProbe(r.ctx, r, feeds.Trades(r.symbol), stream.SubscribeOptions{}, func(n int) feeds.Event { return trade(r.symbol, n) })
	r.must(err)
	return p
}

// expect reads event n, which must have one of the given causes of gap, or none.
func (p *probe) expect(n int, causes ...feeds.Cause) {
	p.Helper()
	e := p.next()
	line := string(feeds.AppendJSON(nil, e))
	if want := price(n).String(); !strings.Contains(line, `"`+want+`"`) && !strings.Contains(line, ":"+want+"}") {
		p.Fatalf("got %s, want the price %s", line, want)
	}
	if h := e.Meta(); h.Venue != string(p.fake.Venue) || h.Symbol == "" || h.Received.IsZero() {
		p.Fatalf("the header of %s is incomplete", line)
	}
	if causes == nil {
		causes = []feeds.Cause{""}
	}
	if !slices.Contains(causes, cause(e)) {
		p.Fatalf("got %s, want a gap in %q", line, causes)
	}
}

// roundTrip publishes event n and expects it.
func (p *probe) roundTrip(n int, causes ...feeds.Cause) {
	p.Helper()
	p.push(p.event(n))
	p.expect(n, causes...)
}

type syncBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.buf.Len() > 1<<18 {
		b.buf.Next(1 << 17)
	}
	return b.buf.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

// truth is the fake's log of one symbol, in bounded memory.
type truth struct {
	symbol string
	mu     sync.Mutex
	books  [1 << 16]uint64 // a digest of the top levels, by seq
	trades [1 << 16]uint64 // a digest, by id
	seq    uint64
	lastID uint64
}

const checkedDepth = 15

func (tr *truth) observe(e feeds.Event) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if e.Meta().Symbol != tr.symbol {
		return
	}
	switch e := e.(type) {
	case feeds.Book:
		tr.seq, tr.books[uint16(e.Seq)] = e.Seq, bookDigest(e)
	case feeds.Trade:
		tr.lastID = tradeID(e)
		tr.trades[uint16(tr.lastID)] = tradeDigest(e)
	}
}

func (tr *truth) latest() (seq, tradeID uint64) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.seq, tr.lastID
}

func (tr *truth) check(e feeds.Event) error {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	switch e := e.(type) {
	case feeds.Book:
		if tr.books[uint16(e.Seq)] == bookDigest(e) {
			return nil
		}
	case feeds.Trade:
		if tr.trades[uint16(tradeID(e))] == tradeDigest(e) {
			return nil
		}
	}
	return fmt.Errorf("the fake never published %s", feeds.AppendJSON(nil, e))
}

var digestSeed = maphash.MakeSeed()

func bookDigest(b feeds.Book) uint64 {
	var top struct {
		seq        uint64
		bids, asks [checkedDepth]feeds.Level
	}
	top.seq = b.Seq
	copy(top.bids[:], b.Bids)
	copy(top.asks[:], b.Asks)
	return maphash.Comparable(digestSeed, top)
}

func tradeDigest(t feeds.Trade) uint64 {
	t.Header = feeds.Header{Symbol: t.Symbol, Time: time.Unix(0, t.Time.UnixNano()).UTC()}
	return maphash.Comparable(digestSeed, t)
}

func tradeID(t feeds.Trade) uint64 {
	id, _ := strconv.ParseUint(t.ID, 10, 64)
	return id
}

// newMarketRig is a rig whose market has moved once, with the log of its first symbol.
func newMarketRig(t *testing.T, venue ts.Venue, s setup) (*rig, *truth) {
	t.Helper()
	tr := &truth{symbol: symbols[venue][0]}
	s.fake.OnEvent = tr.observe
	r := newRig(t, venue, s)
	r.fake.Step(1)
	return r, tr
}
