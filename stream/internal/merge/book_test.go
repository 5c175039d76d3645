package merge

import (
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// bookScript drives a Book whose ids rise by one.
type bookScript struct {
	transcript
	book *Book
}

// newBookScript has a book at id 100 from source 1, and source 2 joining.
func newBookScript(t *testing.T, reorder time.Duration) *bookScript {
	s := &bookScript{transcript: transcript{t: t, now: start}}
	s.book = NewBook(reorder, s)
	s.book.Join(1)
	s.book.Join(2)
	s.up(1)
	s.book.Take(1, s.snapshot(100))
	s.expect("snapshot:100")
	return s
}

func (s *bookScript) Apply(d *feeds.Delta) {
	word := strconv.FormatUint(d.Seq, 10)
	if d.Snapshot {
		word = "snapshot:" + word
	}
	s.say(word)
}

func (s *bookScript) Failed(error) { s.say("failed") }

// Lose leaves out repeats, which tell a consumer nothing more.
func (s *bookScript) Lose(cause feeds.Cause) {
	if len(s.words) == 0 || s.words[len(s.words)-1] != "lose:"+string(cause) {
		s.transcript.Lose(cause)
	}
}

func (s *bookScript) up(id int)   { s.book.Up(id, s.step()) }
func (s *bookScript) down(id int) { s.book.Down(id, feeds.CauseReconnect, s.step()) }

func (s *bookScript) snapshot(seq uint64) *feeds.BookUpdate {
	return &feeds.BookUpdate{Header: feeds.Header{Received: s.step()}, Snapshot: true, Seq: seq}
}

func (s *bookScript) bring(from int, ids ...uint64) {
	for _, seq := range ids {
		s.book.Take(from, &feeds.BookUpdate{Header: feeds.Header{Received: s.step()}, From: seq - 1, To: seq - 1, Seq: seq})
	}
}

func (s *bookScript) expectStale(want error) {
	s.t.Helper()
	if got := s.book.Stale(s.now); !errors.Is(got, want) {
		s.t.Errorf("the book is stale for %v, want %v", got, want)
	}
}

func TestABookDoubtsAFailoverUntilTheNextUpdateFollows(t *testing.T) {
	s := newBookScript(t, 0)
	s.up(2)
	s.down(1)
	s.expectStale(errUnproven)
	s.bring(2, 101)
	s.expectStale(nil)
	s.expect("101")
}

func TestARepeatDoesNotClearTheDoubtOfAnUnreadableFrame(t *testing.T) {
	s := newBookScript(t, 0)
	s.bring(1, 101)
	s.book.Broken(1, false, s.step())
	s.bring(1, 101)
	s.expectStale(errUnreadable)
	s.bring(1, 102)
	s.expectStale(nil)
}

func TestADoubtThatNothingSettlesCostsTheBook(t *testing.T) {
	s := newBookScript(t, 0)
	s.up(2)
	s.down(1)
	s.expire(s.book)
	s.expect("lose:reconnect failed")
}

func TestAFailoverThatAPongCoveredCastsNoDoubt(t *testing.T) {
	s := newBookScript(t, 0)
	s.up(2)
	s.book.Cover(2, 1, s.step())
	s.down(1)
	s.expectStale(nil)
	s.expect("")
}

func TestASnapshotOlderThanADeliveredBookIsRefused(t *testing.T) {
	s := newBookScript(t, 0)
	s.book.Leave(2)
	s.bring(1, 101)
	s.down(1)
	s.up(1)
	if err := s.book.TakeSnapshot(s.snapshot(100)); !errors.Is(err, feeds.ErrBadBook) {
		t.Errorf("got %v", err)
	}
	s.book.Take(1, s.snapshot(100))
	s.expect("101 lose:reconnect")
	if err := s.book.TakeSnapshot(s.snapshot(101)); err != nil {
		t.Error(err)
	}
	s.expect("snapshot:101")
}

func TestASnapshotThatSpansAnOutageIsRefused(t *testing.T) {
	s := newBookScript(t, 0)
	s.bring(1, 105)
	s.down(1)
	s.up(1)
	s.bring(1, 110)
	if err := s.book.TakeSnapshot(s.snapshot(104)); !errors.Is(err, feeds.ErrBadBook) {
		t.Errorf("got %v", err)
	}
	s.expect("lose:sequence failed lose:reconnect")
}

func TestAHoleWaitsForASourceThatLags(t *testing.T) {
	s := newBookScript(t, 0)
	s.up(2)
	s.bring(1, 102)
	s.now = s.book.StaleAt()
	s.expectStale(errHole)
	s.bring(2, 101)
	s.expect("101 102")
	s.bring(1, 104)
	s.bring(2, 104)
	s.expect("lose:sequence failed")
}

func TestUpdatesMayComeOutOfOrderWithinTheVenuesWindow(t *testing.T) {
	s := newBookScript(t, time.Second)
	s.bring(1, 102, 101, 104)
	s.expect("101 102")
	s.expire(s.book)
	s.expect("lose:sequence failed")
}

func TestAnUpdateThatIsUnreadableOnBothConnectionsCostsTheBook(t *testing.T) {
	s := newBookScript(t, 0)
	s.up(2)
	s.bring(1, 101)
	s.bring(2, 101)
	s.book.Broken(1, true, s.step())
	s.expectStale(errUnreadable)
	s.book.Broken(2, true, s.step())
	s.expect("101 lose:undecodable failed")
}

func TestAStrayOldUpdateCastsDoubtUntilTheNextOneFollows(t *testing.T) {
	s := newBookScript(t, 0)
	s.bring(1, 99)
	s.expectStale(errRestarted)
	s.bring(1, 101)
	s.expectStale(nil)
	s.expect("101")
}

func TestABookIsStaleFromTheFirstUpdateAfterItsIDsRestart(t *testing.T) {
	s := newBookScript(t, 0)
	s.bring(1, 1)
	s.expectStale(errRestarted)
	s.bring(1, 2)
	s.expectStale(errRestarted)
	s.expire(s.book)
	s.book.Take(1, s.snapshot(2))
	s.expect("lose:sequence failed snapshot:2")
}

func TestASnapshotFromBeforeARestartDoesNotBringTheOldBookBack(t *testing.T) {
	s := newBookScript(t, 0)
	s.bring(1, 1, 2)
	s.expire(s.book)
	s.up(2)
	s.book.Take(2, s.snapshot(90))
	s.expect("lose:sequence failed")
	s.book.Take(2, s.snapshot(2))
	s.expect("snapshot:2")
}

func TestAQuietBookIsKeptIfTheUpdateAfterItsRenewalFollows(t *testing.T) {
	s := newBookScript(t, 0)
	s.book.Leave(2)
	s.book.Down(1, feeds.CauseSilence, s.step())
	s.up(1)
	s.expectStale(errUnproven)
	s.bring(1, 101)
	s.expect("101")
}

func TestARenewedQuietBookIsHandedOverAndKept(t *testing.T) {
	s := newBookScript(t, 0)
	s.book.Down(1, feeds.CauseSilence, s.step())
	s.up(1)
	s.up(2)
	s.now = s.now.Add(2 * settle)
	if !s.book.Ready(2, s.now) {
		t.Error("the successor waits for a proof that no source can give")
	}
	s.down(1)
	if !s.book.Deadline().IsZero() {
		t.Error("the book is to be given up while it is still quiet")
	}
	s.bring(2, 101)
	s.expect("101")
}

func TestASourceThatMissedARestartCanStillGiveASnapshot(t *testing.T) {
	s := newBookScript(t, 0)
	s.up(2)
	s.bring(2, 101)
	s.book.Broken(2, false, s.step())
	s.bring(1, 101, 1, 2)
	s.expire(s.book)
	s.down(2)
	s.bring(1, 3)
	s.up(2)
	s.book.Take(2, s.snapshot(3))
	s.expect("101 lose:sequence failed snapshot:3")
}

func TestTwoNewSourcesCannotVouchForEachOther(t *testing.T) {
	s := newBookScript(t, 0)
	s.book.Join(3)
	s.up(2)
	s.up(3)
	s.book.Cover(3, 2, s.step())
	s.down(1)
	s.expectStale(errUnproven)
}

func TestASnapshotAfterARenewalDoesNotHideAMissedUpdate(t *testing.T) {
	s := newBookScript(t, 0)
	s.book.Leave(2)
	s.book.Down(1, feeds.CauseSilence, s.step())
	s.up(1)
	snapshot := s.snapshot(101)
	snapshot.From, snapshot.To = 100, 100
	s.book.Take(1, snapshot)
	s.expect("lose:silence snapshot:101")
}
