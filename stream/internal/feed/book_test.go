package feed

import (
	"errors"
	"slices"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
)

func (b *bench) snapshotFrame(seq uint64) *Frame {
	return &Frame{Channel: "book/A", At: b.step(), Updates: []feeds.BookUpdate{{Snapshot: true, Seq: seq}}}
}

// awaitingSnapshot returns a Hub whose book, last at id 100, has failed, and a connection that has come up since.
func awaitingSnapshot() (*bench, *Conn) {
	b := newBench()
	follow[feeds.Delta](b, 1, "book/A", "A")
	first := b.connect(1, 1)
	b.Take(first, b.snapshotFrame(100))
	b.Take(first, &Frame{Channel: "book/A", At: b.step(), Err: errors.New("unreadable")})
	return b, b.connect(2, 1)
}

func (b *bench) expectRenewalSoon(t *testing.T) {
	t.Helper()
	b.Tick(b.now.Add(timeout / 10))
	if !slices.ContainsFunc(b.Requests(), func(r Request) bool { return r.Action == Renew }) {
		t.Error("no other snapshot was asked for")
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
