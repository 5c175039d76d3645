package feeds

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Bounds on what a Sequencer holds back. The oldest updates go first.
const (
	maxWaitingUpdates = 16384
	maxWaitingLevels  = 1 << 20
	maxWaitingAge     = time.Minute
)

// BookUpdate is a snapshot or a change as a venue sent it, not yet checked.
//
// From and To state the venue's rule: a change applies to a book whose Seq lies
// between them, inclusive. For ids that rise by one, both are Seq-1. A snapshot
// that skips nothing, and so is no loss, states them too.
type BookUpdate struct {
	Header
	Snapshot   bool
	Limit      int // the levels a side at which a snapshot is cut off, or 0
	From, To   uint64
	Seq        uint64
	Bids, Asks []Level
}

func (u *BookUpdate) levels() int { return len(u.Bids) + len(u.Asks) }

// Sequencer turns a venue's updates, which may be lost, repeated or out of
// order, into a book that is right or else absent. It has no clock and does no
// I/O: its caller decides how long to wait for a hole, and gets the snapshots.
// Package stream does both, so a bot needs a Sequencer only for a feed of its own.
//
// Its zero value waits for a snapshot. It is not safe for concurrent use. Each
// error wraps ErrBadBook and means that a snapshot is needed.
type Sequencer struct {
	// Depth is how many levels a side must stay known after a snapshot that was
	// cut off, or half of that snapshot's if that is less. With fewer, the book needs a new snapshot.
	Depth int
	// Applied, if set, is called after each update that passed its checks. The
	// Delta and its levels are valid during the call only.
	Applied func(*Delta)

	book    OrderBook
	latest  uint64       // Seq of the update that came last
	waiting []BookUpdate // sorted by Seq
	levels  int          // in waiting
	delta   Delta
}

// Book returns the book being kept. The caller must not apply deltas to it.
func (s *Sequencer) Book() *OrderBook { return &s.book }

// Seq returns the book's update id, or false while it waits for a snapshot.
func (s *Sequencer) Seq() (uint64, bool) { return s.book.seq, s.book.valid }

// Add takes an update from the stream. It applies one that follows the book,
// ignores one that the book already has, and keeps a copy of any other.
func (s *Sequencer) Add(u *BookUpdate) error {
	s.latest = u.Seq
	switch {
	case s.book.valid && u.Seq <= s.book.seq:
		return nil
	case s.book.valid && s.follows(u), !s.book.valid && u.Snapshot:
		return s.advance(u)
	}
	return s.keep(u)
}

// Join takes a snapshot that was fetched beside the stream, and joins it to the
// updates kept so far. One that is too old is refused, and they stay kept.
func (s *Sequencer) Join(snapshot *BookUpdate) error {
	if s.book.valid {
		return nil
	}
	for len(s.waiting) > 0 && snapshot.Received.Sub(s.waiting[0].Received) > maxWaitingAge {
		s.pop()
	}
	next := s.latest
	if i, _ := s.search(snapshot.Seq + 1); i < len(s.waiting) {
		next = s.waiting[i].From
	}
	if snapshot.Seq < next {
		return fmt.Errorf("%w: snapshot %d is older than the stream, which needs %d", ErrBadBook, snapshot.Seq, next)
	}
	return s.advance(snapshot)
}

// Deepen raises Depth, if it is lower, and checks the present book against it.
func (s *Sequencer) Deepen(depth int) error {
	s.Depth = max(s.Depth, depth)
	if !s.book.valid {
		return nil
	}
	return s.checkDepth()
}

// Hole reports whether updates are waiting for a missing one, and since when.
func (s *Sequencer) Hole() (since time.Time, open bool) {
	if !s.book.valid || len(s.waiting) == 0 {
		return time.Time{}, false
	}
	return s.waiting[0].Received, true
}

// GiveUp declares the book lost. If a snapshot is among the updates kept, the
// book goes on from it; otherwise GiveUp returns an error.
func (s *Sequencer) GiveUp() error {
	s.book.valid = false
	i := slices.IndexFunc(s.waiting, func(u BookUpdate) bool { return u.Snapshot })
	if i < 0 {
		return fmt.Errorf("%w: updates after %d are missing", ErrBadBook, s.book.seq)
	}
	for range i {
		s.pop()
	}
	snapshot := s.pop()
	return s.advance(&snapshot)
}

// Reset forgets the book and every update, as after a broken connection.
func (s *Sequencer) Reset() {
	s.book.valid, s.latest, s.waiting, s.levels = false, 0, nil, 0
}

func (s *Sequencer) follows(u *BookUpdate) bool {
	return u.From <= s.book.seq && s.book.seq <= u.To
}

// advance applies u, and then every kept update that follows.
func (s *Sequencer) advance(u *BookUpdate) error {
	err := s.apply(u)
	for err == nil && len(s.waiting) > 0 {
		if s.waiting[0].Seq <= s.book.seq {
			s.pop()
			continue
		}
		if !s.follows(&s.waiting[0]) {
			break
		}
		next := s.pop()
		err = s.apply(&next)
	}
	return err
}

func (s *Sequencer) apply(u *BookUpdate) error {
	prev := s.book.seq
	if u.Snapshot {
		prev = 0
	}
	if err := s.book.apply(u, max(s.Depth, 1)); err != nil {
		return err
	}
	if err := s.checkDepth(); err != nil {
		return err
	}
	if s.Applied != nil {
		s.delta = Delta{Header: u.Header, Snapshot: u.Snapshot, Prev: prev, Seq: u.Seq, Bids: u.Bids, Asks: u.Asks}
		s.Applied(&s.delta)
	}
	return nil
}

func (s *Sequencer) checkDepth() error {
	if s.book.bids.exhausted(s.Depth) || s.book.asks.exhausted(s.Depth) {
		s.book.valid = false
		return fmt.Errorf("%w: the price has moved past the depth of its snapshot", ErrBadBook)
	}
	return nil
}

func (s *Sequencer) search(seq uint64) (int, bool) {
	return slices.BinarySearchFunc(s.waiting, seq, func(u BookUpdate, seq uint64) int { return cmp.Compare(u.Seq, seq) })
}

func (s *Sequencer) keep(u *BookUpdate) error {
	i, found := s.search(u.Seq)
	if found && s.waiting[i].From == u.From && s.waiting[i].Snapshot == u.Snapshot {
		return nil
	}
	if found && !s.waiting[i].Snapshot {
		i++ // a change goes before a snapshot of the same id, which may then be spared
	}
	kept := *u
	kept.Bids, kept.Asks = slices.Clone(u.Bids), slices.Clone(u.Asks)
	s.waiting = slices.Insert(s.waiting, i, kept)
	s.levels += u.levels()

	var err error
	for len(s.waiting) > maxWaitingUpdates || s.levels > maxWaitingLevels {
		s.pop()
		if s.book.valid {
			s.book.valid = false
			err = fmt.Errorf("%w: too many updates are waiting for the one after %d", ErrBadBook, s.book.seq)
		}
	}
	return err
}

func (s *Sequencer) pop() BookUpdate {
	u := s.waiting[0]
	s.waiting[0] = BookUpdate{}
	s.waiting = s.waiting[1:]
	s.levels -= u.levels()
	return u
}
