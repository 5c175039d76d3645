package merge

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// plainBook is the naive model: the size of the bid at each price.
type plainBook [6]int

// bookVersion is the venue's book after one update.
type bookVersion struct {
	seq   uint64
	price int // that changed
	book  plainBook
}

var smallNumbers = func() (all [10]feeds.Decimal) {
	for i := range all {
		all[i] = number(i)
	}
	return all
}()

func (p plainBook) level(price int) feeds.Level {
	return feeds.Level{Price: smallNumbers[price+1], Size: smallNumbers[p[price]]}
}

func (p plainBook) bids() (levels []feeds.Level) {
	for price, size := range slices.Backward(p[:]) {
		if size > 0 {
			levels = append(levels, p.level(price))
		}
	}
	return levels
}

// bookAuditor is a venue, and a consumer that knows each version of its book.
type bookAuditor struct {
	*network
	rest     bool // snapshots are fetched beside the stream
	restarts bool // the venue's ids start again, once
	book     *Book
	versions []bookVersion

	shown    int // the version that was delivered last, or -1
	owed     bool
	anyGap   bool
	repairAt time.Time
	fetched  int // the version of the snapshot on its way, or -1
}

func auditBook(n *network, rest, restarts bool) {
	a := &bookAuditor{network: n, rest: rest, restarts: restarts, versions: []bookVersion{{seq: 1000}}, shown: -1, fetched: -1}
	a.book = NewBook(0, a)
	n.merger, n.onSubscribe, n.eachTick = a.book, a.sendSnapshot, a.repair
	n.run(a.publish)
	if err := a.book.Stale(n.now); err != nil {
		n.fail("the book did not come back: " + err.Error())
	}
	if a.shown != a.newest() {
		n.fail(fmt.Sprintf("the book is live at version %d of %d", a.shown, a.newest()))
	}
	if n.steady && !restarts && a.anyGap {
		n.fail("a gap, though one connection was up throughout")
	}
}

func (a *bookAuditor) newest() int { return len(a.versions) - 1 }

func (a *bookAuditor) publish() {
	next := a.versions[a.newest()]
	if a.restarts && a.now.Sub(start) > 2*a.maxLag+3*time.Second && next.seq >= 1000 {
		a.note("the ids restart", 0, len(a.versions))
		next.seq = 0
	}
	next.seq++
	next.price = a.random.IntN(len(next.book))
	next.book[next.price] = a.random.IntN(len(smallNumbers))
	a.versions = append(a.versions, next)
	version := a.newest()
	a.broadcast(version, func(conn int) {
		bids := []feeds.Level{next.book.level(next.price)}
		a.book.Take(conn, &feeds.BookUpdate{Header: a.header(version), From: next.seq - 1, To: next.seq - 1, Seq: next.seq, Bids: bids})
	})
}

// header names the version in its time.
func (a *bookAuditor) header(version int) feeds.Header {
	return feeds.Header{Time: time.Unix(int64(version), 0), Received: a.now}
}

func (a *bookAuditor) snapshot(version int) *feeds.BookUpdate {
	v := a.versions[version]
	return &feeds.BookUpdate{Header: a.header(version), Snapshot: true, Seq: v.seq, Bids: v.book.bids()}
}

func (a *bookAuditor) sendSnapshot(c *connection) {
	if a.rest {
		return
	}
	version := a.newest()
	a.send(c, func() {
		a.note("brings snapshot", c.id, version)
		a.book.Take(c.id, a.snapshot(version))
	})
}

// repair gets a snapshot when the book needs one.
func (a *bookAuditor) repair() {
	up := slices.IndexFunc(a.conns, func(c *connection) bool { return c.up })
	switch {
	case up < 0 || !a.book.NeedsSnapshot():
		a.fetched = -1
	case a.now.Before(a.repairAt):
	case !a.rest:
		a.sendSnapshot(a.conns[up])
		a.repairAt = a.now.Add(a.maxLag)
	case a.fetched < 0:
		a.fetched, a.repairAt = a.newest(), a.now.Add(time.Duration(a.random.IntN(10))*tick)
	default:
		a.note("fetched snapshot", 0, a.fetched)
		_ = a.book.TakeSnapshot(a.snapshot(a.fetched)) // one that is refused is fetched again
		a.fetched = -1
	}
}

func (a *bookAuditor) Apply(d *feeds.Delta) {
	version, last, told := int(d.Time.Unix()), a.shown, a.owed
	a.note("APPLY", 0, version)
	a.shown, a.owed = version, false
	got, _ := a.book.OrderBook().Snapshot()
	if !slices.Equal(got.Bids, a.versions[version].book.bids()) {
		a.fail(fmt.Sprintf("version %d has bids %v, want %v", version, got.Bids, a.versions[version].book.bids()))
	}
	if last < 0 {
		return
	}
	a.anyGap = a.anyGap || told
	if version < last {
		a.fail(fmt.Sprintf("version %d came after %d", version, last))
	}
	if version != last+1 && !told {
		a.fail(fmt.Sprintf("version %d came after %d with no gap", version, last))
	}
}

func (a *bookAuditor) Lose(cause feeds.Cause) {
	a.note("LOSE "+string(cause), 0, 0)
	a.owed = true
}

func (a *bookAuditor) Failed(err error) { a.note("FAILED "+err.Error(), 0, 0) }

func TestABookEqualsTheVenuesAndNeverGoesBack(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name           string
		rest, restarts bool
	}{
		{"streamed snapshots", false, false},
		{"fetched snapshots", true, false},
		{"streamed snapshots and ids that restart", false, true},
		{"fetched snapshots and ids that restart", true, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			inAllWeathers(t, func(n *network) { auditBook(n, c.rest, c.restarts) })
		})
	}
}
