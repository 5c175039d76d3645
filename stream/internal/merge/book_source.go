package merge

import (
	"cmp"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// bookSourceState is what a source can vouch for.
type bookSourceState int

const (
	down    bookSourceState = iota
	fresh                   // it is up, but updates from before then may have been brought by none
	vouched                 // they all were, as another's pong shows
	flowing                 // its last update can be checked against the book
	damaged                 // a frame since its last update was unreadable
)

// bookSource is one connection's view of the book.
type bookSource struct {
	id    int
	state bookSourceState
	since time.Time // when it came up, or was damaged

	high   uint64 // the highest id that it has brought
	highAt time.Time
	start  uint64 // the highest id that had been streamed when it joined
	olds   int    // updates in a row below those
	// Until then, it may still bring ids from before a restart that another source has shown.
	outdatedUntil time.Time
}

func (s *bookSource) wentBack() bool { return s.olds >= 2 }

// vouches reports whether s will bring the update after the book's, if there is one.
func (s *bookSource) vouches() bool {
	return (s.state == vouched || s.state == flowing) && s.olds == 0
}

func (b *Book) source(id int) *bookSource {
	i := 0
	for b.sources[i].id != id {
		i++
	}
	return b.sources[i]
}

func (b *Book) anyUp() bool {
	return slices.ContainsFunc(b.sources, func(s *bookSource) bool { return s.state != down })
}

func (b *Book) anyVouches() bool { return slices.ContainsFunc(b.sources, (*bookSource).vouches) }

// Flows reports whether a source has brought an update since it came up or was damaged.
func (b *Book) Flows(id int) bool { return b.source(id).state == flowing }

// isQuiet reports whether the book waits for an update to follow on, since its channel was renewed.
func (b *Book) isQuiet() bool { return b.state == bookUnproven && b.doubt.deadline.IsZero() }

// Join adds a source that has been asked for the channel. The other methods take only such sources.
func (b *Book) Join(id int) {
	b.sources = append(b.sources, &bookSource{id: id, start: b.streamed})
}

// Leave removes a source that is not up.
func (b *Book) Leave(id int) {
	b.sources = slices.DeleteFunc(b.sources, func(s *bookSource) bool { return s.id == id })
}

// Up says that a source brings every update from now on.
func (b *Book) Up(id int, now time.Time) {
	s := b.source(id)
	*s = bookSource{id: id, state: fresh, since: now, start: s.start, outdatedUntil: s.outdatedUntil}
}

// Down says that a source has stopped.
func (b *Book) Down(id int, cause feeds.Cause, now time.Time) {
	s := b.source(id)
	*s = bookSource{id: id, start: max(s.start, s.high), outdatedUntil: s.outdatedUntil}
	// Another source that is on its way up may yet carry on from where this one stopped.
	awaited := cause == feeds.CauseReconnect && len(b.sources) > 1
	renewed := cause == feeds.CauseSilence
	keeps := b.state != bookWaiting && (awaited || renewed)
	if !b.anyUp() && !keeps {
		b.abandon(cause, errNoSnapshot)
		return
	}
	if !b.anyVouches() {
		d := doubt{cause: cause, since: now}
		if !renewed && !b.isQuiet() {
			d.deadline = now.Add(Patience)
		}
		b.suspect(d, errUnproven)
	}
	b.checkHole()
}

// Broken says that a source brought a frame that could not be read. It was surely this book's if sure.
func (b *Book) Broken(id int, sure bool, now time.Time) {
	s := b.source(id)
	overtaken := s.high != 0 && s.high < b.floor && b.anyOtherHas(s, b.floor)
	s.state, s.since = damaged, now
	if overtaken && b.anyVouches() {
		return
	}
	hope := slices.ContainsFunc(b.sources, func(s *bookSource) bool { return s.state != down && s.state != damaged })
	switch {
	case hope:
		b.out.NeedProof(id)
	case sure:
		b.seq.Reset()
		b.fail(feeds.CauseUndecodable, errUnreadable)
		return
	default:
		b.out.Lose(feeds.CauseUndecodable)
	}
	b.suspect(doubt{feeds.CauseUndecodable, now, now.Add(Patience)}, errUnreadable)
}

func (b *Book) anyOtherHas(s *bookSource, seq uint64) bool {
	return slices.ContainsFunc(b.sources, func(other *bookSource) bool { return other != s && other.high >= seq })
}

// Cover says that source by has brought all that the venue sent before the given
// time, as a pong shows. It reports whether that proves anything new of the other.
func (b *Book) Cover(id, by int, before time.Time) bool {
	s, witness := b.source(id), b.source(by)
	// One that has brought nothing can speak only for a book that started while it was up.
	elder := witness.state == fresh && witness.since.Before(s.since) && !witness.since.After(b.startedAt)
	inQuestion := s.state == fresh || s.state == damaged
	trusted := witness.vouches() || elder
	if !inQuestion || !trusted || s.since.After(before) {
		return false
	}
	madeGood := s.state == damaged && b.doubt.cause == feeds.CauseUndecodable && !b.doubt.since.After(before)
	if b.state == bookUnproven && madeGood && witness.vouches() {
		b.state, b.why = bookLive, nil
	}
	s.state = vouched
	return true
}

// Ready reports whether a source could take over now with no loss.
func (b *Book) Ready(id int, now time.Time) bool {
	s := b.source(id)
	switch {
	case b.state == bookWaiting:
		return true
	case b.hasHole():
		return false
	}
	asGoodAsAny := s.state == vouched || b.isQuiet()
	return s.state == flowing || asGoodAsAny && now.Sub(s.since) > settle
}

// admit notes an update's id, and reports whether the update is to be merged. It
// looks for ids that have restarted, which would otherwise freeze the book, with
// every update ignored as a repeat.
func (b *Book) admit(s *bookSource, u *feeds.BookUpdate) bool {
	if !s.outdatedUntil.IsZero() {
		if u.Received.Before(s.outdatedUntil) && u.Seq >= s.start {
			return false
		}
		s.outdatedUntil, s.start = time.Time{}, 0
	}
	if !b.isOld(s, u) {
		if u.Seq >= s.high {
			s.high, s.highAt = u.Seq, u.Received
		}
		s.state, s.olds = flowing, 0
		b.streamed = max(b.streamed, u.Seq)
		// A source that lags must not start the book again from before the one that was delivered.
		return b.state != bookWaiting || !u.Snapshot || u.Seq >= b.floor
	}
	s.state = flowing
	s.olds++
	startsAgain := u.Snapshot && s.high >= b.floor && b.reorder == 0
	switch {
	case !startsAgain && b.anyVouches():
		return !u.Snapshot
	case startsAgain || s.wentBack() && b.state == bookWaiting:
		b.restart(u.Received)
		s.outdatedUntil, s.start, s.high = time.Time{}, 0, u.Seq
		return true
	}
	b.suspect(doubt{feeds.CauseSequence, u.Received, u.Received.Add(Patience)}, errRestarted)
	return !u.Snapshot && !s.wentBack()
}

// isOld reports whether neither a repeat, nor a lag, nor the venue's reordering explains u's id.
func (b *Book) isOld(s *bookSource, u *feeds.BookUpdate) bool {
	switch {
	case b.state != bookWaiting && u.Seq > b.floor:
		return false
	case u.Seq < b.floor/2:
		return true
	case u.Seq < s.high:
		return b.reorder == 0 || u.Received.Sub(s.highAt) > b.reorder
	}
	return s.high == 0 && u.Seq < s.start
}

// restart takes it that the venue counts afresh.
func (b *Book) restart(now time.Time) {
	for _, s := range b.sources {
		// One that has brought nothing yet may have a snapshot of the old book on its way.
		oldFrom := cmp.Or(s.high, b.floor/2)
		s.start = 0
		if s.olds == 0 && oldFrom > 0 {
			s.outdatedUntil, s.start = now.Add(Patience), oldFrom
		}
		s.high, s.olds = 0, 0
	}
	b.floor, b.streamed = 0, 0
	b.seq.Reset()
	b.fail(feeds.CauseSequence, errRestarted)
}
