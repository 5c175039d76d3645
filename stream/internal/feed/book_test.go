package feed

import (
	"errors"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/health"
)

func (b *bench) snapshotFrame(seq uint64) *Frame {
	return &Frame{Channel: "book/A", At: b.step(), Updates: []feeds.BookUpdate{{Snapshot: true, Seq: seq}}}
}

// awaitingSnapshot returns a Hub whose book, last at id 100, has failed, and a connection that has come up since.
func awaitingSnapshot() (*bench, *Conn) {
	b := newBench()
	follow[feeds.Delta](b, 1, "book/A", "A")
	first := b.connect(1)
	b.Take(first, b.snapshotFrame(100))
	b.Take(first, &Frame{Channel: "book/A", At: b.step(), Err: errors.New("unreadable")})
	return b, b.connect(2)
}

func (b *bench) expectRenewalSoon(t *testing.T) {
	t.Helper()
	b.Tick(b.now.Add(timeout / 10))
	if !slices.ContainsFunc(b.Requests(), func(r Request) bool { return r.Action == Renew }) {
		t.Error("the channel was not asked for again")
	}
}

func TestARefusedSnapshotIsAskedForAgainSoon(t *testing.T) {
	b, second := awaitingSnapshot()
	b.Take(second, b.snapshotFrame(99))
	b.expectRenewalSoon(t)
}

func TestASnapshotWhoseConnectionEndsIsAskedOfAnotherSoon(t *testing.T) {
	b, _ := awaitingSnapshot()
	b.Down(2, 1, feeds.CauseReconnect, errors.New("cut"), b.step())
	b.expectRenewalSoon(t)
}

func (b *bench) bringUpdate(c *Conn, u feeds.BookUpdate) {
	u.From, u.To = u.Seq-1, u.Seq-1
	b.bring(c, Frame{Updates: []feeds.BookUpdate{u}})
}

func TestOnlyTheFirstSnapshotOfAConnectionMayBeOld(t *testing.T) {
	b := newBench()
	sub, _ := followA[feeds.Book](b, Route{}, 0)
	c := b.connect(1)
	b.bringUpdate(c, feeds.BookUpdate{Header: b.header(time.Minute), Snapshot: true, Seq: 1})
	b.expectReason(t, sub, health.Live)
	b.bringUpdate(c, feeds.BookUpdate{Header: b.header(time.Minute), Snapshot: true, Seq: 2})
	b.expectReason(t, sub, health.Late)

	b.Down(1, 1, feeds.CauseReconnect, errNoValue, b.step())
	b.Up(1, 1, b.step())
	b.bringUpdate(c, feeds.BookUpdate{Header: b.header(0), Snapshot: true, Seq: 3})
	b.expectReason(t, sub, health.Live)
}

func TestADeeperSubscriberWaitsForASnapshotIfTooFewLevelsAreKnown(t *testing.T) {
	b := newBench()
	followA[feeds.Book](b, Route{}, 0)
	var bids, removed []feeds.Level
	for i := range 100 {
		price := feeds.Dec(strconv.Itoa(1000 - i))
		bids, removed = append(bids, feeds.Level{Price: price, Size: price}), append(removed, feeds.Level{Price: price})
	}
	c := b.connect(1)
	b.bringUpdate(c, feeds.BookUpdate{Snapshot: true, Limit: 100, Seq: 1, Bids: bids})
	b.bringUpdate(c, feeds.BookUpdate{Seq: 2, Bids: removed[:80]})

	deep, sink := join[feeds.Book](b, Member{Symbol: "A", Selector: feeds.Selector{Depth: 50}})
	b.expectReason(t, deep, health.Syncing)
	b.expectRenewalSoon(t)
	b.bringUpdate(c, feeds.BookUpdate{Snapshot: true, Limit: 100, Seq: 3, Bids: bids})
	if len(sink.events) != 1 || len(sink.events[0].Bids) != 50 || sink.events[0].Gap != nil {
		t.Errorf("want one book of 50 bids and no gap, got %v", sink.events)
	}
}
