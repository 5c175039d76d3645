package merge

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// Why a book is not live, beside the errors of feeds.Sequencer.
var (
	errNoSnapshot = errors.New("waiting for a snapshot")
	errRestarted  = fmt.Errorf("%w: the venue's update ids went back", feeds.ErrBadBook)
	errUnproven   = fmt.Errorf("%w: an update may have been lost", feeds.ErrBadBook)
	errUnreadable = fmt.Errorf("%w: an update could not be read", feeds.ErrBadBook)
	errHole       = fmt.Errorf("%w: an update is missing", feeds.ErrBadBook)
)

// BookOutput is told what a [Book] decides. It may read the book, but must not change it.
type BookOutput interface {
	// Apply gives a snapshot or change that passed its checks. It is valid during the call.
	Apply(d *feeds.Delta)
	// Lose says that updates may be missing before the next one.
	Lose(cause feeds.Cause)
	// Failed says that the book failed a check, and that a snapshot must be asked for.
	Failed(err error)
	// NeedProof asks for a pong from the sources other than this one. See Cover.
	NeedProof(source int)
}

type bookState int

const (
	bookWaiting bookState = iota
	bookLive
	bookUnproven
)

// Book keeps an order book from the updates of all its sources.
type Book struct {
	out     BookOutput
	reorder time.Duration
	seq     feeds.Sequencer
	sources []*bookSource

	state bookState
	why   error // it is not live
	doubt doubt // while it is unproven

	floor    uint64 // the last id delivered; no snapshot may be older
	streamed uint64 // the highest id that a source has brought

	startedAt time.Time // when its last snapshot was received
}

// doubt is a loss that the next update will confirm or rule out.
type doubt struct {
	cause    feeds.Cause
	since    time.Time
	deadline time.Time // zero to wait for as long as the channel is quiet
}

// NewBook returns a Book with no source. Its updates may come late by reorder.
func NewBook(reorder time.Duration, out BookOutput) *Book {
	b := &Book{out: out, reorder: reorder, why: errNoSnapshot}
	b.seq.Applied = b.applied
	return b
}

// Deepen says how many levels a side must stay known.
func (b *Book) Deepen(depth int) {
	if err := b.seq.Deepen(depth); err != nil {
		b.fail(feeds.CauseSequence, err)
	}
}

// OrderBook returns the book, which is empty while a snapshot is needed.
func (b *Book) OrderBook() *feeds.OrderBook { return b.seq.Book() }

// NeedsSnapshot reports whether there is no book.
func (b *Book) NeedsSnapshot() bool { return b.state == bookWaiting }

// Stale returns why the book cannot be trusted now, or nil.
func (b *Book) Stale(now time.Time) error {
	if at := b.StaleAt(); b.why == nil && !at.IsZero() && !now.Before(at) {
		return errHole
	}
	return b.why
}

// StaleAt returns when the wait for a missing update makes the book stale, or the zero time.
func (b *Book) StaleAt() time.Time {
	if since, open := b.seq.Hole(); open {
		return since.Add(settle)
	}
	return time.Time{}
}

// Take merges an update from a source that is up.
func (b *Book) Take(from int, u *feeds.BookUpdate) {
	s := b.source(from)
	first := s.state != flowing
	if !b.admit(s, u) {
		return
	}
	mayHideChanges := len(b.sources) > 1 || b.state == bookUnproven
	if u.Snapshot && first && mayHideChanges {
		u.From = math.MaxUint64 // it must not stand in for changes that were lost, or that another source will bring
	}
	if b.state == bookUnproven && u.Seq == b.floor && s.state == flowing {
		b.confirm(u)
	}
	if err := b.seq.Add(u); err != nil {
		b.fail(feeds.CauseSequence, err)
	}
	b.checkHole()
}

// confirm takes an update that the book already has as proof that nothing was lost before it.
func (b *Book) confirm(u *feeds.BookUpdate) {
	if b.doubt.cause == feeds.CauseUndecodable {
		return // the unreadable one may have been the next
	}
	if u.Snapshot && b.doubt.cause == feeds.CauseSilence {
		b.abandon(feeds.CauseSilence, errNoSnapshot) // so that it is delivered, to show that the channel works
		return
	}
	b.state, b.why = bookLive, nil
}

// TakeSnapshot takes a snapshot that was fetched beside the stream, and returns why it was refused.
func (b *Book) TakeSnapshot(snapshot *feeds.BookUpdate) error {
	if b.state == bookUnproven {
		b.abandon(b.doubt.cause, errNoSnapshot)
	}
	if b.state == bookWaiting && snapshot.Seq < b.floor {
		return fmt.Errorf("%w: snapshot %d is older than the book that was delivered, at %d", feeds.ErrBadBook, snapshot.Seq, b.floor)
	}
	err := b.seq.Join(snapshot)
	if b.state == bookWaiting {
		return err
	}
	if err != nil { // the snapshot passed, and an update after it did not
		b.fail(feeds.CauseSequence, err)
	}
	b.checkHole()
	return nil
}

func (b *Book) applied(d *feeds.Delta) {
	b.state, b.why, b.floor = bookLive, nil, d.Seq
	if d.Snapshot {
		b.startedAt = d.Received
	}
	b.out.Apply(d)
}

// checkHole gives up on a missing update as soon as no source can still bring it.
func (b *Book) checkHole() {
	for b.hasHole() && b.reorder == 0 && !b.anyLags() {
		b.giveUp()
	}
}

func (b *Book) hasHole() bool {
	_, open := b.seq.Hole()
	return open
}

func (b *Book) anyLags() bool {
	return slices.ContainsFunc(b.sources, func(s *bookSource) bool { return s.state != down && s.high <= b.floor })
}

func (b *Book) giveUp() {
	cause := feeds.CauseSequence
	if b.state == bookUnproven {
		cause = b.doubt.cause
	}
	b.out.Lose(cause)
	if err := b.seq.GiveUp(); err != nil {
		b.fail(cause, err)
	}
}

// fail notes that the Sequencer has no book.
func (b *Book) fail(cause feeds.Cause, err error) {
	b.state, b.why = bookWaiting, err
	b.out.Lose(cause)
	b.out.Failed(err)
}

// abandon forgets the book and its buffered updates.
func (b *Book) abandon(cause feeds.Cause, why error) {
	b.seq.Reset()
	b.state, b.why = bookWaiting, why
	b.out.Lose(cause)
}

// suspect makes a live book unproven. An earlier deadline stands.
func (b *Book) suspect(d doubt, why error) {
	switch b.state {
	case bookLive:
		b.state, b.why, b.doubt = bookUnproven, why, d
	case bookUnproven:
		b.doubt.since, b.doubt.deadline = d.since, earlier(b.doubt.deadline, d.deadline)
		if d.cause == feeds.CauseUndecodable {
			b.doubt.cause = d.cause
		}
	case bookWaiting:
	}
}

// Deadline returns when Expire is to be called, or the zero time.
func (b *Book) Deadline() time.Time {
	since, open := b.seq.Hole()
	switch {
	case open && b.anyLags():
		return since.Add(max(Patience, b.reorder))
	case open:
		return since.Add(b.reorder)
	case b.state == bookUnproven:
		return b.doubt.deadline
	}
	return time.Time{}
}

// Expire ends the wait that Deadline stands for.
func (b *Book) Expire(now time.Time) {
	switch {
	case b.hasHole():
		b.giveUp()
		b.checkHole()
	case b.state == bookWaiting:
	case slices.ContainsFunc(b.sources, (*bookSource).wentBack):
		b.restart(now)
	default:
		cause := feeds.CauseReconnect
		if b.state == bookUnproven {
			cause = b.doubt.cause
		}
		b.seq.Reset()
		b.fail(cause, errUnproven)
	}
}
