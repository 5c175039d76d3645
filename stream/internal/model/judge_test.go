package model

import (
	"errors"
	"fmt"
	"slices"

	"github.com/pricewatch/pricewatch/feeds"
)

// The verdicts.
var (
	errWrong     = errors.New("wrong")
	errRepeated  = errors.New("repeated")
	errReordered = errors.New("out of order")
	errMissing   = errors.New("missing with no gap")
	errMiscount  = errors.New("miscounted")
)

// judge follows one series for one consumer.
type judge struct {
	series    *series
	kind      feeds.Kind
	depth     int  // an index of depths
	conflates bool // the consumer asked for the latest value only
	watchful  bool // it has a StaleAfter
	whole     bool // it is owed the present state, also at the start and after a loss

	position   int         // the newest entry delivered, or else the newest when the subscription was live, or 0
	previous   feeds.Event // nil before the first
	entry      int         // of previous
	resumed    bool        // previous was the first event, or had a gap
	bids, asks []feeds.Level
	orders     orderHistory
	skip       error // state skipped a value, which only a takeover excuses
}

// isState reports whether a kind's newest value replaces the ones before it.
func isState(kind feeds.Kind) bool {
	switch kind {
	case feeds.KindTicker, feeds.KindQuote, feeds.KindBook, feeds.KindFunding, feeds.KindPosition, feeds.KindBalance:
		return true
	default:
		return false
	}
}

func (j *judge) isBook() bool { return j.series.kind == feeds.KindBook }

// accept judges the consumer's next event of the series.
func (j *judge) accept(event feeds.Event) error {
	n, err := j.identify(event)
	if err != nil {
		return err
	}
	gap := event.Meta().Gap
	switch {
	case j.kind == feeds.KindOrder:
		err = j.checkOrder(event, n)
	case n <= j.position && j.previous != nil:
		err = j.checkRestated(n, gap)
	case j.position > 0 && n > j.position:
		err = j.checkAdvance(event, n)
	}
	if j.previous == nil {
		j.position = n
	}
	j.resumed = j.previous == nil || gap != nil
	j.position, j.previous, j.entry = max(j.position, n), event, n
	return err
}

// identify returns the entry that an event is.
func (j *judge) identify(event feeds.Event) (int, error) {
	switch e := event.(type) {
	case feeds.Book:
		return j.identifyBook(e.Seq, e.Bids, e.Asks)
	case feeds.Delta:
		last, started := j.previous.(feeds.Delta)
		follows := started && e.Prev == last.Seq
		if !e.Snapshot && !follows {
			return 0, fmt.Errorf("%w: a change follows neither a snapshot nor update %d", errWrong, last.Seq)
		}
		if e.Snapshot {
			j.bids, j.asks = nil, nil
		}
		j.bids, j.asks = applyLevels(j.bids, e.Bids, -1), applyLevels(j.asks, e.Asks, 1)
		return j.identifyBook(e.Seq, j.bids, j.asks)
	}
	n := claimedEntry(event)
	published := 0 < n && n <= j.series.newest()
	if !published || essenceOf(event) != essenceOf(j.series.event(n)) {
		return 0, fmt.Errorf("%w: the venue never published it", errWrong)
	}
	return n, nil
}

func (j *judge) identifyBook(seq uint64, bids, asks []feeds.Level) (int, error) {
	n, entry := j.series.findBook(seq)
	if n == 0 || entry.digests[j.depth] != digest(bids, asks) {
		return 0, fmt.Errorf("%w: the venue's book was not this at update %d", errWrong, seq)
	}
	return n, nil
}

// applyLevels changes one side of a book, which is sorted in a direction.
func applyLevels(side, changes []feeds.Level, direction int) []feeds.Level {
	for _, change := range changes {
		i, found := slices.BinarySearchFunc(side, change, func(a, b feeds.Level) int { return direction * a.Price.Cmp(b.Price) })
		if found {
			side = slices.Delete(side, i, i+1)
		}
		if change.Size.Sign() != 0 {
			side = slices.Insert(side, i, change)
		}
	}
	return side
}

// checkRestated judges an entry that is not new. After a loss, a snapshot may say again what still holds.
func (j *judge) checkRestated(n int, gap *feeds.Gap) error {
	holds := n == j.position && (isState(j.kind) || j.isBook())
	switch {
	case holds && gap != nil:
		return nil
	case n == j.position:
		return fmt.Errorf("%w: entry %d came twice", errRepeated, n)
	default:
		return fmt.Errorf("%w: entry %d came after %d", errReordered, n, j.position)
	}
}

// checkAdvance judges what lies between the consumer's position and a new entry.
func (j *judge) checkAdvance(event feeds.Event, n int) error {
	gap, between := event.Meta().Gap, n-j.position-1
	if between == 0 && gap == nil {
		return nil
	}
	fates, unknowable := j.series.tally(j.position+1, n-1), 0
	if !j.isBook() {
		unknowable = fates[omitted]
		if !j.watchful {
			unknowable += fates[muted]
		}
	}
	if gap != nil {
		return j.checkCount(*gap, between, unknowable, fates[lost])
	}
	err := fmt.Errorf("%w: entry %d came after %d", errMissing, n, j.position)
	switch {
	case between == unknowable:
		return nil
	case fates[lost] > 0, j.watchful && fates[muted] > 0:
		return err
	case j.conflates:
		return nil
	default:
		return j.unlessTakenOver(err)
	}
}

// checkCount judges a gap's Count against the entries that were passed over.
func (j *judge) checkCount(gap feeds.Gap, between, unknowable, lost int) error {
	if j.previous == nil || j.kind == feeds.KindOrder && j.resumed {
		return nil // what was already known at the start may be among the dropped
	}
	count := int(gap.Count)
	if j.kind == feeds.KindDelta {
		between++ // the snapshot stands in for its own update too
	}
	if j.kind == feeds.KindOrder && count > between {
		count = max(between, count-j.orders.owed(j.position)) // what a snapshot said may be among the dropped
	}
	err := fmt.Errorf("%w: the gap is %v, but %d entries are missing after %d", errMiscount, gap, between, j.position)
	if gap.Cause != feeds.CauseSlowConsumer {
		restates := isState(j.kind) || j.isBook() || j.kind == feeds.KindOrder
		if count > between && !restates {
			return err
		}
		return nil
	}
	switch {
	case count > between:
		return err
	case count >= between-unknowable:
		return nil
	case lost > 0:
		return err
	default:
		return j.unlessTakenOver(err)
	}
}

// unlessTakenOver returns err, or keeps it for later if a takeover may skip values of this kind.
func (j *judge) unlessTakenOver(err error) error {
	if !isState(j.kind) || j.isBook() {
		return err
	}
	j.skip = err
	return nil
}

// current reports whether the consumer's view is the venue's.
func (j *judge) current() bool {
	newest := j.series.newest()
	if j.kind == feeds.KindOrder && !j.orders.hasAllOpen(newest) {
		return false
	}
	return j.previous != nil && j.position == newest
}

// currentAsFarAsKnown is current, but for what no client can know of a quiet symbol.
func (j *judge) currentAsFarAsKnown() bool {
	newest := j.series.newest()
	switch {
	case j.previous == nil:
		return !j.whole
	case j.kind == feeds.KindOrder:
		// A snapshot leaves out the order that has just ended.
		complete := j.orders.hasAllOpen(newest)
		restated := complete && j.resumed && newest%3 == ends
		caughtUp := j.position == newest && (complete || !j.whole)
		return restated || caughtUp
	case j.position == newest:
		return true
	case j.isBook():
		return j.position == firstBook || j.series.tally(j.position+1, newest)[withheld] == newest-j.position
	default:
		return false
	}
}
