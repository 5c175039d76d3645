package stream_test

import (
	"encoding/json"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/internal/capture"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// catchUp checks each book against the truth up to the fake's latest, and returns the gaps on the way.
func catchUp(r *rig, tr *truth, sub *stream.Subscription[feeds.Book]) (gaps []feeds.Cause) {
	r.Helper()
	for latest, _ := tr.latest(); ; {
		book := next(r, sub)
		if r.must(tr.check(book)); book.Gap != nil {
			gaps = append(gaps, book.Gap.Cause)
		}
		if book.Seq == latest {
			return gaps
		}
	}
}

// liveBook subscribes to the first symbol's book, and reads up to the present.
func liveBook(r *rig, tr *truth) *stream.Subscription[feeds.Book] {
	r.Helper()
	sub := subscribe(r, feeds.Books(r.symbol).WithDepth(checkedDepth), nil)
	r.fake.Step(1)
	if gaps := catchUp(r, tr, sub); gaps != nil {
		r.Fatalf("a new book has gaps %v", gaps)
	}
	return sub
}

func TestASnapshotAfterADropReplacesTheBook(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r, tr := newMarketRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{OddJSON: true}}})
		sub := liveBook(r, tr)
		r.away(func() { r.fake.Step(200) })
		r.fake.Step(1)
		if gaps := catchUp(r, tr, sub); !slices.Equal(gaps, []feeds.Cause{feeds.CauseReconnect}) {
			t.Errorf("gaps are %v", gaps)
		}
	})
}

func TestABadUpdateResyncsThatBookAlone(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r, tr := newMarketRig(t, v, setup{})
		sub, other := liveBook(r, tr), subscribe(r, feeds.Books(r.other), nil)
		for _, fault := range []ts.Fault{ts.SkipUpdate, ts.RepeatUpdate, ts.ReorderUpdate, ts.CrossBook, ts.NegativeSize} {
			r.fake.Inject(fault)
			r.fake.Step(3)
			want := []feeds.Cause{feeds.CauseSequence}
			if fault == ts.RepeatUpdate || fault == ts.ReorderUpdate && v == ts.Spiral {
				want = nil
			}
			if gaps := catchUp(r, tr, sub); !slices.Equal(gaps, want) || !sub.State().Live {
				t.Errorf("%s: gaps are %v, want %v; state %+v", fault, gaps, want, sub.State())
			}
		}
		next(r, other)
		if s := r.client.Stats(); s.Reconnects != 0 || s.Gaps > 4 || !other.State().Live {
			t.Errorf("the other book was disturbed: %+v", s)
		}
		for len(other.C) > 0 {
			if book := <-other.C; book.Gap != nil {
				t.Errorf("the other book has gap %v", book.Gap)
			}
		}
	})
}

func TestOldAndFailedSnapshotsAreRetriedWithTheBufferKept(t *testing.T) {
	each(t, []ts.Venue{ts.Spiral, ts.Binance}, func(t *testing.T, v ts.Venue) {
		r, tr := newMarketRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{NoSnapshots: true}}})
		sub := liveBook(r, tr)
		for _, fault := range []ts.Fault{ts.StaleSnapshot, ts.FailSnapshot, ts.HTML, ts.StaleSnapshot, ts.SkipUpdate} {
			r.fake.Inject(fault)
		}
		r.fake.Step(3)
		if gaps := catchUp(r, tr, sub); len(gaps) != 1 || r.fake.Stats().Requests != 1+5 {
			t.Errorf("gaps are %v after %d requests, want one after 6", gaps, r.fake.Stats().Requests)
		}

		// A snapshot from just after the loss joins only if the updates since were kept.
		r.fake.Refuse(ts.Refusal{Times: -1, Status: http.StatusInternalServerError})
		r.fake.Inject(ts.SkipUpdate)
		r.fake.Step(2)
		r.until("the book is stale", func() bool { return !sub.State().Live })
		if state := sub.State(); !slices.Equal(state.Symbols, []string{r.symbol}) {
			t.Errorf("state is %+v", state)
		}
		r.fake.Refuse(ts.Refusal{})
		catchUp(r, tr, sub)
	})
}

func TestDeltasRebuildTheBookFromWhereverTheyStart(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r, tr := newMarketRig(t, v, setup{})
		books := liveBook(r, tr)
		topic := feeds.Deltas(r.symbol).WithDepth(checkedDepth)
		late, stalled := subscribe(r, topic, nil), subscribe(r, topic, &stream.SubscribeOptions{Buffer: 8})
		const steps = 300
		r.fake.Step(steps)
		catchUp(r, tr, books)
		latest, _ := tr.latest()
		for _, sub := range []*stream.Subscription[feeds.Delta]{late, stalled} {
			var book feeds.OrderBook
			var events, dropped uint64
			for top := (feeds.Book{}); top.Seq != latest; events++ {
				d := next(r, sub)
				r.must(book.Apply(d))
				clear(d.Bids[:cap(d.Bids)]) // an event's levels are its receiver's, and no other event's
				clear(d.Asks[:cap(d.Asks)])
				top, _ = book.Top(checkedDepth)
				if r.must(tr.check(top)); d.Snapshot != (events == 0 || d.Gap != nil) {
					t.Fatalf("delta %d has snapshot %v and gap %v", events, d.Snapshot, d.Gap)
				}
				if d.Gap != nil {
					dropped += d.Gap.Count - 1 // the snapshot stands in for the last of them
				}
			}
			if events+dropped != steps+1 || dropped > 0 != (sub == stalled) {
				t.Errorf("%d events and %d dropped, want %d in all", events, dropped, steps+1)
			}
		}
	})
}

func TestABookResyncsWhenThePriceLeavesItsSnapshot(t *testing.T) {
	t.Parallel()
	r, tr := newMarketRig(t, ts.Binance, setup{})
	r.client = stream.New(binance.New(binance.Config{URL: r.fake.URL, SnapshotDepth: 4}), nil)
	sub := subscribe(r, feeds.Books(r.symbol).WithDepth(2), nil)
	r.fake.Step(1)
	first := next(r, sub)
	latest, _ := tr.latest()
	for first.Seq != latest {
		first = next(r, sub)
	}
	sweep := feeds.Delta{Header: first.Header}
	for n := range 8 {
		sweep.Bids = append(sweep.Bids, feeds.Level{Price: first.Bids[0].Price.Sub(feeds.Dec("0.5").Mul(feeds.Dec(string(rune('0' + n)))))})
	}
	r.push(sweep)
	if book := next(r, sub); cause(book) != feeds.CauseSequence || len(book.Bids) != 2 {
		t.Errorf("got %+v, want a whole book from a new snapshot", book)
	}
}

func TestBooksAreRightUnderAnyLossRepeatOrReorder(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		// One fake serves every case, so each also starts from where the last left the book.
		r, tr := newMarketRig(t, v, setup{fake: ts.Options{Symbols: []string{symbols[v][0]}}})
		sub := liveBook(r, tr)
		faults := rapid.SampledFrom([]ts.Fault{"", "", ts.SkipUpdate, ts.RepeatUpdate, ts.ReorderUpdate})
		rapid.Check(t, func(rt *rapid.T) {
			for _, fault := range rapid.SliceOfN(faults, 1, 30).Draw(rt, "faults") {
				if fault != "" {
					r.fake.Inject(fault)
				}
				r.fake.Step(1)
			}
			r.fake.Step(2)
			for latest, _ := tr.latest(); ; {
				book := next(r, sub)
				if err := tr.check(book); err != nil {
					rt.Fatal(err)
				}
				if book.Seq == latest {
					break
				}
			}
		})
	})
}

type bookTicker struct {
	U       uint64 `json:"u"`
	Bid     string `json:"b"`
	BidSize string `json:"B"`
	Ask     string `json:"a"`
	AskSize string `json:"A"`
}

// captureRig serves the capture's snapshot, and subscribes to its book.
func captureRig(t *testing.T) (*rig, capture.Capture, *stream.Subscription[feeds.Book]) {
	t.Helper()
	c, err := capture.Load()
	if errors.Is(err, capture.ErrUnset) {
		t.Skip(err)
	}
	r := newRig(t, ts.Binance, setup{})
	r.must(err)
	r.fake.SetReply("/api/v3/depth", http.StatusOK, string(c.Snapshot))
	return r, c, subscribe(r, feeds.Books("BTCUSDT"), nil)
}

const captureUpdates = 3449 // that follow its snapshot

func TestRealBookEqualsTheVenuesOwnBookTicker(t *testing.T) {
	t.Parallel()
	r, c, sub := captureRig(t)
	tickers := map[uint64]bookTicker{}
	for _, frame := range c.Stream("btcusdt@bookTicker") {
		var f struct{ Data bookTicker }
		r.must(json.Unmarshal(frame, &f))
		tickers[f.Data.U] = f.Data
	}
	for _, frame := range c.Frames {
		r.fake.PushFrame(frame)
	}
	shared := 0
	next(r, sub) // the snapshot
	for range captureUpdates {
		book := next(r, sub)
		want, ok := tickers[book.Seq]
		if !ok && book.Gap == nil {
			continue
		}
		shared++
		bid, ask := feeds.Level{Price: feeds.Dec(want.Bid), Size: feeds.Dec(want.BidSize)}, feeds.Level{Price: feeds.Dec(want.Ask), Size: feeds.Dec(want.AskSize)}
		if book.Bids[0] != bid || book.Asks[0] != ask || book.Gap != nil {
			t.Fatalf("at %d: %v and %v with gap %v, want %+v", book.Seq, book.Bids[0], book.Asks[0], book.Gap, want)
		}
	}
	if shared != 564 {
		t.Errorf("%d shared ids, want 564", shared)
	}
}

func TestEveryLossFromTheRealCaptureIsDetected(t *testing.T) {
	t.Parallel()
	r, c, sub := captureRig(t)
	frames := c.Stream("btcusdt@depth@100ms")
	whole := newRig(t, ts.Binance, setup{})
	whole.fake.SetReply("/api/v3/depth", http.StatusOK, string(c.Snapshot))
	deltas := subscribe(whole, feeds.Deltas("BTCUSDT"), nil)
	for _, frame := range frames {
		whole.fake.PushFrame(frame)
	}

	// The whole run gives the true book, and the snapshot that the lossy run gets after each loss.
	var truth feeds.OrderBook
	r.must(truth.Apply(next(whole, deltas)))
	r.fake.PushFrame(frames[0])
	next(r, sub)
	random, lost, losses := rand.New(rand.NewPCG(1, 2)), false, 0
	for _, frame := range frames[len(frames)-captureUpdates:] {
		r.must(truth.Apply(next(whole, deltas)))
		if random.IntN(100) == 0 {
			lost = true
			continue
		}
		if lost {
			losses++
			top, _ := truth.Top(feeds.MaxDepth)
			body, err := json.Marshal(struct {
				ID   uint64        `json:"lastUpdateId"`
				Bids []feeds.Level `json:"bids"`
				Asks []feeds.Level `json:"asks"`
			}{top.Seq, top.Bids, top.Asks})
			r.must(err)
			r.fake.SetReply("/api/v3/depth", http.StatusOK, string(body))
		}
		r.fake.PushFrame(frame)
		got := next(r, sub)
		want, _ := truth.Top(feeds.DefaultDepth)
		if got.Seq != want.Seq || got.Gap != nil != lost || !slices.Equal(got.Bids, want.Bids) || !slices.Equal(got.Asks, want.Asks) {
			t.Fatalf("after a loss: %v\n got %s\nwant %s", lost, feeds.AppendJSON(nil, got), feeds.AppendJSON(nil, want))
		}
		lost = false
	}
	if t.Logf("%d losses", losses); losses < 20 {
		t.Error("too few losses to show anything")
	}
}

func TestABookNoticesThatIDsWentBack(t *testing.T) {
	t.Parallel()
	r, tr := newMarketRig(t, ts.EdgeX, setup{})
	sub := liveBook(r, tr)
	r.fake.PushFrame([]byte(`{"type":"quote-event","channel":"depth.30000001.15","content":{"dataType":"SNAPSHOT","data":[
		{"contractId":"30000001","startVersion":"1","endVersion":"2","bids":[{"price":"100.0","size":"1"},{"price":"100.00","size":"2"}],"asks":[]}]}}`))
	if book := next(r, sub); book.Seq != 2 || book.Gap == nil || !slices.Equal(book.Bids, []feeds.Level{{Price: feeds.Dec("100"), Size: feeds.Dec("2")}}) {
		t.Errorf("got %+v", book)
	}
}
