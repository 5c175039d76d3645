package stream_test

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

const binanceDepthPath = "/api/v3/depth"

// bookFrame is an update of a venue's first symbol that leads to seq, and gives its best bid this size.
func bookFrame(venue ts.Venue, seq int, size string) []byte {
	switch venue {
	case ts.Binance:
		return fmt.Appendf(nil, `{"stream":"btcusdt@depth@100ms","data":{"s":"BTCUSDT","U":%d,"u":%[1]d,"b":[["64000",%q]],"a":[]}}`, seq, size)
	case ts.Spiral:
		return fmt.Appendf(nil, `{"event":"orderbook","data":{"symbol":"BTCUSDT","last_update_id":%d,"type":1,"data":[["64000",%q,"bid"]]}}`, seq, size)
	default:
		return fmt.Appendf(nil, `{"type":"quote-event","channel":"depth.30000001.15","content":{"dataType":"changed","data":[{"contractId":"30000001",`+
			`"depthType":"CHANGED","startVersion":"%d","endVersion":"%d","bids":[{"price":"64000","size":%q}],"asks":[]}]}}`, seq-1, seq, size)
	}
}

// streamingBook returns a book that has had its snapshot, and then update 1 from the stream.
func (r *rig) streamingBook(kind feeds.Kind) *observer {
	r.Helper()
	o := r.observe(kind, everyEvent, r.symbol)
	o.next()
	o.deliver(r.symbol, 1)
	return o
}

func TestASnapshotOlderThanADeliveredBookIsRefused(t *testing.T) {
	pairs := slices.Concat(onVenues(feeds.KindBook, ts.Binance, ts.Spiral), onVenues(feeds.KindDelta, ts.Binance))
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{NoSnapshots: true}}})
		o := r.streamingBook(kind)
		r.fake.Inject(ts.StaleSnapshot)
		r.away(func() { o.publish(r.symbol, 2) })
		o.expect(2, feeds.CauseReconnect)
	})
}

func TestABookResyncsWhenAnUpdateIsUnreadableOnEveryConnection(t *testing.T) {
	each(t, []ts.Venue{ts.Binance, ts.Spiral, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{client: stream.Options{Connections: 2}})
		o := r.observe(feeds.KindBook, stream.SubscribeOptions{Overflow: stream.Drop, StaleAfter: -1}, r.symbol)
		o.next()
		r.awaitSubscriptions(2)
		for n := 1; n <= 10; n++ {
			o.deliver(r.symbol, n)
		}
		r.fake.Inject(ts.SkipUpdate)
		o.publish(r.symbol, 11)
		r.fake.PushFrame(bookFrame(v, 2000, "much"))
		if events := o.readTo(11); !anyGap(events) {
			t.Errorf("books %v have no gap", numbersIn(events))
		}
	})
}

// restartIDs sends two updates that count from 1 again, and expects the book to be stale and then rebuilt.
func (o *observer) restartIDs() {
	o.Helper()
	o.fake.SetReply(binanceDepthPath, http.StatusOK, `{"lastUpdateId":2,"bids":[["64000","2.25"]],"asks":[["64001","1"]]}`)
	o.fake.PushFrame(bookFrame(o.fake.Venue, 1, "9"))
	o.fake.PushFrame(bookFrame(o.fake.Venue, 2, "2.25"))
	o.until("the book is stale", func() bool { return !o.state().Live })
	o.awaitLive()
	if o.fake.Venue == ts.Binance { // the other fakes' snapshots keep their old ids
		o.expect(2, feeds.CauseSequence)
	}
}

func TestABookIsStaleByTheSecondUpdateWithRestartedIDs(t *testing.T) {
	each(t, []ts.Venue{ts.Binance, ts.Spiral, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		newRig(t, v, setup{}).streamingBook(feeds.KindBook).restartIDs()
	})
}

func TestABookIsStaleWhenAHandoverLandsOnRestartedIDs(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	o := r.streamingBook(feeds.KindBook)
	r.must(r.client.Handover(r.ctx))
	r.await(func(s ts.Stats) bool { return s.Connections == 1 })
	o.restartIDs()
}

func TestABookResyncsAfterAFailoverThatNothingProves(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	s := newStage(r, staging{sockets: true, noPongs: true, client: stream.Options{Heartbeat: time.Hour}})
	o := r.observe(feeds.KindBook, stream.SubscribeOptions{Overflow: stream.Drop, StaleAfter: -1}, r.symbol)
	o.next()
	o.publish(r.symbol, 1) // only REST shows it

	go func() { _ = r.client.Handover(r.ctx) }()
	s.peer(1, 1)
	s.peer(0, 1).drop()
	r.until("the book is stale", func() bool { return !o.state().Live })
	o.expect(1, feeds.CauseReconnect)
}

func TestASnapshotThatWasFetchedAcrossAnOutageIsNotUsed(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	var asked atomic.Bool
	release := make(chan struct{})
	newStage(r, staging{intercept: func(w http.ResponseWriter, request *http.Request) bool {
		if request.URL.Path != binanceDepthPath {
			return false
		}
		askedBefore := asked.Swap(true)
		if askedBefore {
			return false
		}
		select {
		case <-release:
			fmt.Fprint(w, `{"lastUpdateId":1000,"bids":[["64000","1.25"]],"asks":[["64001","1"]]}`)
		case <-request.Context().Done():
		}
		return true
	}})
	trades := r.observe(feeds.KindTrade, everyEvent, r.symbol)
	books := r.observe(feeds.KindBook, everyEvent, r.symbol)
	r.until("the snapshot is asked for", asked.Load)
	r.away(func() { books.publish(r.symbol, 2) })
	trades.deliver(r.symbol, 1)
	close(release)
	if book := books.next(); numberIn(book) != 2 {
		t.Errorf("got %s, which is from before the outage", feeds.AppendJSON(nil, book))
	}
}
