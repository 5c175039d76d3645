package stream_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// auditor checks trades and deltas against the fake's log as they come: nothing
// wrong, nothing twice, and nothing missing without a gap.
type auditor struct {
	*rig
	truth                *truth
	seq, id              atomic.Uint64
	trades, deltas, gaps atomic.Int64
}

func audit(r *rig, tr *truth) *auditor {
	a := &auditor{rig: r, truth: tr}
	trades, deltas := subscribe(r, feeds.Trades(r.symbol), nil), subscribe(r, feeds.Deltas(r.symbol), nil)
	_, id := tr.latest()
	a.id.Store(id)
	var wg sync.WaitGroup
	r.Cleanup(func() { _ = r.client.Close(); wg.Wait() })
	report := func(e feeds.Event, err error) {
		if e.Meta().Gap != nil {
			a.gaps.Add(1)
		}
		if err != nil {
			r.Error(err)
		}
	}
	wg.Go(func() {
		for t := range trades.C {
			err, last := tr.check(t), a.id.Load()
			if id := tradeID(t); id <= last || id > last+1 && t.Gap == nil {
				err = fmt.Errorf("trade %d follows %d with gap %v", id, last, t.Gap)
			}
			report(t, err)
			a.trades.Add(1)
			a.id.Store(tradeID(t))
		}
	})
	wg.Go(func() {
		var book feeds.OrderBook
		for d := range deltas.C {
			err, last := book.Apply(d), a.seq.Load()
			if last != 0 && d.Gap == nil && (d.Snapshot || d.Prev != last) {
				err = fmt.Errorf("delta %d follows %d with no gap", d.Seq, last)
			}
			top, _ := book.Top(checkedDepth)
			report(d, cmp.Or(err, tr.check(top)))
			a.deltas.Add(1)
			a.seq.Store(d.Seq)
		}
	})
	a.catchUp()
	return a
}

// catchUp moves the market until the client has seen a step made since the call.
func (a *auditor) catchUp() {
	a.Helper()
	seq, id := a.truth.latest()
	a.until("the client has caught up", func() bool {
		if a.seq.Load() > seq && a.id.Load() > id {
			return true
		}
		a.fake.Step(1)
		return false
	})
}

// lostNothing runs the upheavals under a moving market, and checks that every step arrived with no gap.
func (a *auditor) lostNothing(times int, upheaval func()) {
	a.Helper()
	settled := func() bool { seq, id := a.truth.latest(); return a.seq.Load() == seq && a.id.Load() == id }
	a.until("it is settled", settled)
	trades, deltas, steps := a.trades.Load(), a.deltas.Load(), int64(0)
	ctx, cancel := context.WithCancel(a.ctx)
	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	wg.Go(func() {
		for ; reconnect.Sleep(ctx, 500*time.Microsecond) == nil; steps++ {
			a.fake.Step(1)
		}
	})
	for range times {
		upheaval()
	}
	cancel()
	wg.Wait()
	a.until("it is settled", settled)
	trades, deltas = a.trades.Load()-trades, a.deltas.Load()-deltas
	if a.Logf("%d trades and %d updates in %d steps", trades, deltas, steps); trades != steps || deltas != steps || a.gaps.Load() != 0 {
		a.Errorf("want all of them and no gap, got %d gaps", a.gaps.Load())
	}
}

func oneSymbol(v ts.Venue) ts.Options { return ts.Options{Symbols: []string{symbols[v][0]}} }

func TestTwoConnectionsLoseNothingThrough200Kills(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r, tr := newMarketRig(t, v, setup{fake: oneSymbol(v), creds: auth.Credentials{}, client: stream.Options{Connections: 2}})
		a, kills := audit(r, tr), uint64(0)
		a.lostNothing(200, func() {
			// The other connection is alive once it has carried both topics for a step.
			r.until("both connections are confirmed", func() bool {
				return r.client.Stats().Reconnects == kills && stream.ConfirmedLegs(r.client) == 4
			})
			kills++
			seq, id := tr.latest()
			r.until("a step has passed", func() bool { return a.seq.Load() > seq && a.id.Load() > id })
			r.fake.Inject(ts.DropOldest)
		})
	})
}

func TestOneConnectionLosesNothingThrough100Handovers(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r, tr := newMarketRig(t, v, setup{fake: oneSymbol(v), creds: auth.Credentials{}})
		audit(r, tr).lostNothing(100, func() { r.must(r.client.Handover(r.ctx)) })
		r.await(func(s ts.Stats) bool { return s.Connections == 1 })
		if s := r.client.Stats(); s.Handovers != 100 || s.Reconnects != 0 || s.Connections != 1 {
			t.Errorf("want 100 handovers and no reconnect: %+v", s)
		}
	})
}

func TestHandoverComesBeforeTheLifetimeEndsAndOnAShutdownNotice(t *testing.T) {
	t.Parallel()
	r, tr := newMarketRig(t, ts.Binance, setup{client: stream.Options{Lifetime: 300 * time.Millisecond}})
	audit(r, tr).lostNothing(1, func() { r.until("it has handed over twice", func() bool { return r.client.Stats().Handovers >= 2 }) })

	r, tr = newMarketRig(t, ts.Binance, setup{})
	audit(r, tr).lostNothing(1, func() {
		r.fake.Inject(ts.Shutdown)
		r.until("it has handed over", func() bool { return r.client.Stats().Handovers == 1 })
	})
}

func TestEventsWithNoIdentityFollowOneConnectionAndFailOver(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{client: stream.Options{Connections: 2}})
		p, n := r.probe(), 0
		for range 10 {
			r.awaitSubscriptions(2)
			frames := r.client.Stats().Frames
			p.roundTrip(n)
			r.until("both have had it", func() bool {
				n++
				p.roundTrip(n)
				return r.client.Stats().Frames >= frames+12 && stream.ConfirmedLegs(r.client) == 2 && stream.CaughtUp(r.client)
			})
			for i := 1; i <= 20; i++ {
				if r.push(p.event(n + i)); i == 10 {
					r.fake.Inject(ts.DropOldest) // with events in flight
				}
			}
			for range 20 {
				n++
				p.expect(n)
			}
			n++
		}
		r.awaitSubscriptions(2)
		r.away(func() { r.push(p.event(n)) })
		p.roundTrip(n+1, feeds.CauseReconnect)
	})
}

func TestHandoverAfterAKeyRotationKeepsAQuietTopicWhole(t *testing.T) {
	each(t, signedVenues, func(t *testing.T, v ts.Venue) {
		var keys atomic.Pointer[auth.Credentials]
		r := newRig(t, v, setup{creds: auth.SourceFunc(func(context.Context) (auth.Credentials, error) { return *keys.Load(), nil })})
		keys.Store(new(r.fake.Keys()))
		p := r.probe()
		p.roundTrip(1)
		rotated := r.fake.Rotate()
		if err := r.client.Handover(r.ctx); !errors.Is(err, auth.ErrRefused) {
			t.Errorf("with the old key: %v", err)
		}
		p.roundTrip(2)
		keys.Store(&rotated)
		r.must(r.client.Handover(r.ctx))
		r.await(func(s ts.Stats) bool { return s.Connections == 1 && s.Signatures == 2 })
		p.roundTrip(3)
	})
}

func TestHandoverAfterAKeyRotationDoesNotCountOneThatBeganBeforeIt(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{})
	r.probe()
	earlier := make(chan error, 1)
	go func() { earlier <- r.client.Handover(r.ctx) }()
	r.await(func(s ts.Stats) bool { return s.Signatures == 2 })
	r.fake.Rotate()
	r.must(r.client.Handover(r.ctx))
	if got := r.fake.Stats().Signatures; got != 3 {
		t.Errorf("%d connections were signed, want a third with the new key", got)
	}
	r.must(<-earlier)
}

func TestAHandoversContextBoundsOnlyItsWait(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{})
	r.probe()
	ctx, cancel := context.WithCancel(r.ctx)
	cancel()
	if err := r.client.Handover(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	r.until("it has handed over", func() bool { return r.client.Stats().Handovers == 1 })
}

func TestAQuietLeaderIsOvertaken(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{client: stream.Options{Connections: 2}})
	r.rules(ts.Rules{MaxConnections: 1})
	p := r.probe()
	p.roundTrip(1)
	r.fake.Inject(ts.Mute)
	r.rules(ts.Rules{})
	r.awaitSubscriptions(2)
	p.roundTrip(2, feeds.CauseSilence) // nothing covered the time before the second came up
}
