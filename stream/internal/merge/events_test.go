package merge

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// transcript is what a merger has decided, as words.
type transcript struct {
	t     *testing.T
	now   time.Time
	words []string
}

func (s *transcript) say(word string)        { s.words = append(s.words, word) }
func (s *transcript) Lose(cause feeds.Cause) { s.say("lose:" + string(cause)) }
func (s *transcript) NeedProof(int)          {}

func (s *transcript) step() time.Time {
	s.now = s.now.Add(time.Millisecond)
	return s.now
}

// expect checks what was decided since its last call.
func (s *transcript) expect(want string) {
	s.t.Helper()
	if got := strings.Join(s.words, " "); got != want {
		s.t.Errorf("got %q, want %q", got, want)
	}
	s.words = nil
}

// expire waits for a merger's deadline.
func (s *transcript) expire(m merger) {
	s.t.Helper()
	if m.Deadline().IsZero() {
		s.t.Fatal("there is no deadline")
	}
	s.now = m.Deadline()
	m.Expire(s.now)
}

// script drives an Events with events that are written as a symbol's letter and a number, such as A1.
type script[E feeds.EventType] struct {
	transcript
	events *Events[E]
	event  func(h feeds.Header, n int) E
}

// newScript has source 1 up, and source 2 joining.
func newScript[E feeds.EventType](t *testing.T, rules *Rules[E], event func(feeds.Header, int) E) *script[E] {
	s := &script[E]{transcript: transcript{t: t, now: start}, event: event}
	s.events = NewEvents(rules, s)
	s.events.Join(1)
	s.events.Join(2)
	s.up(1)
	return s
}

func (s *script[E]) Deliver(e *E) { s.say(s.name(e)) }
func (s *script[E]) Recover()     { s.say("recover") }
func (s *script[E]) Restated()    { s.say("restated") }

func (s *script[E]) name(e *E) string { return s.events.rules.Traits.Header(e).Venue }

func (s *script[E]) up(id int)   { s.events.Up(id, s.step()) }
func (s *script[E]) down(id int) { s.events.Down(id, feeds.CauseReconnect, s.step()) }

func (s *script[E]) bring(from int, names string)  { s.events.Take(from, s.parse(names), false) }
func (s *script[E]) replay(from int, names string) { s.events.Take(from, s.parse(names), true) }

func (s *script[E]) parse(names string) (events []E) {
	for name := range strings.FieldsSeq(names) {
		n, _ := strconv.Atoi(name[1:])
		h := feeds.Header{Venue: name, Symbol: name[:1], Time: time.Unix(int64(n), 0), Received: s.step()}
		events = append(events, s.event(h, n))
	}
	return events
}

func (s *script[E]) expectCurrent(want string) {
	s.t.Helper()
	s.words = nil
	for _, e := range s.events.Current() {
		s.say(s.name(e))
	}
	s.expect(want)
}

func trade(h feeds.Header, n int) feeds.Trade { return feeds.Trade{Header: h, ID: strconv.Itoa(n)} }
func fill(h feeds.Header, n int) feeds.Fill   { return feeds.Fill{Header: h, ID: strconv.Itoa(n)} }

func TestIDsCountWithinASymbol(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.bring(1, "A1 B1 A1 B1")
	s.expect("A1 B1")
}

func TestOnlyTheFirstLeadersReplayIsHistory(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.up(2)
	s.replay(2, "A1 A2 A3 A4")
	s.replay(1, "A1 A2")
	s.bring(1, "A3 A4")
	s.expect("A3 A4")
}

func TestATradeThatANewLeaderSkippedIsFlaggedThoughTheOldOneIsOlder(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.up(2)
	s.bring(2, "A1")
	s.expire(s.events)
	s.bring(1, "A2 A3")
	s.bring(2, "A3")
	s.expect("lose:silence A1 lose:sequence A3")
}

func TestATradeThatTheLeaderSkippedIsFlagged(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.bring(1, "A1")
	s.up(2)
	s.bring(2, "A2 A3")
	s.bring(1, "A3")
	s.expect("A1 lose:sequence A3")
}

func TestATradeThatComesTooLateIsFlaggedAndNotDelivered(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.up(2)
	s.bring(1, "A1 A3")
	s.bring(2, "A1")
	s.down(1)
	s.bring(2, "A2 A3 A4")
	s.expect("A1 A3 lose:sequence A4")
}

func TestAReplayNeverDeliversALostTradeOutOfOrder(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.bring(1, "A1")
	s.events.Broken(1, true, s.step())
	s.bring(1, "A3 A4")
	s.down(1)
	s.up(1)
	s.replay(1, "A1 A2 A3 A4 A5")
	s.expect("A1 lose:undecodable A3 A4 lose:reconnect recover A5")
}

func TestTheFirstReplayIsHistory(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.replay(1, "A1 A2")
	s.bring(1, "A2 A3")
	s.expect("A3")
}

func TestAReplayOfFillsDoesNotProveThatNoneIsMissing(t *testing.T) {
	s := newScript(t, Fills, fill)
	s.bring(1, "A10")
	s.down(1)
	s.up(2)
	s.replay(2, "A10 A30")
	s.expect("A10 lose:reconnect A30")
}

func TestTheNextIDClosesAFailoverAndASkippedOneDoesNot(t *testing.T) {
	for next, want := range map[string]string{"A3": "recover A3", "A4": "A4"} {
		s := newScript(t, Trades, trade)
		s.bring(1, "A1 A2")
		s.up(2)
		s.down(1)
		s.bring(2, next)
		s.expect("A1 A2 lose:reconnect " + want)
	}
}

func TestASkippedIDOutweighsAPong(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.bring(1, "A1 A2")
	s.up(2)
	s.events.Cover(2, 1, s.step())
	s.down(1)
	s.bring(2, "A4")
	s.expect("A1 A2 lose:reconnect A4")
}

func TestOnlyAPongAskedForAfterAStandbyCameUpMakesItReady(t *testing.T) {
	s := newScript(t, Trades, trade)
	early := s.step()
	s.up(2)
	proved := s.events.Cover(2, 1, early)
	if proved || s.events.Ready(2, s.now.Add(time.Second)) {
		t.Error("an early pong was taken as proof")
	}
	proved = s.events.Cover(2, 1, s.step())
	if !proved || !s.events.Ready(2, s.now.Add(time.Second)) {
		t.Error("a later pong was not")
	}
}

func TestTradesGoOnWhenTheirIDsRestart(t *testing.T) {
	s := newScript(t, Trades, func(h feeds.Header, n int) feeds.Trade { return trade(h, n%10) })
	s.bring(1, "A1 A2")
	s.down(1)
	s.up(1)
	s.bring(1, "A11 A12")
	s.expect("A1 A2 lose:reconnect A11 A12")
}

func TestAStandbyOvertakesALeaderThatHasGoneQuiet(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.bring(1, "A1")
	s.up(2)
	s.bring(2, "A5")
	s.expire(s.events)
	s.expect("A1 lose:silence A5")
	if s.events.Leader() != 2 {
		t.Errorf("source %d leads", s.events.Leader())
	}
}

func TestAFrameThatNoSourceBringsWholeIsALoss(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.up(2)
	s.bring(1, "A1")
	s.bring(2, "A1")
	s.events.Broken(1, true, s.step())
	s.expect("A1")
	s.expire(s.events)
	s.expect("lose:undecodable")
}

func TestRawFramesAreKnownByTheirBytes(t *testing.T) {
	s := newScript(t, RawFrames, func(h feeds.Header, _ int) feeds.Raw { return feeds.Raw{Header: h, Data: []byte(h.Venue)} })
	s.up(2)
	s.events.Cover(2, 1, s.step())
	s.bring(1, "A1 A1")
	s.bring(2, "A1 A1 A2")
	s.down(1)
	s.expect("A1 A1 A2")
	s.up(1)
	s.bring(1, "A2 A3")
	s.down(2)
	s.expect("lose:reconnect A3") // equal bytes prove nothing
}

func TestASilenceOnEveryConnectionIsALoss(t *testing.T) {
	s := newScript(t, Trades, trade)
	s.up(2)
	s.bring(1, "A1")
	s.bring(2, "A1")
	s.events.Down(1, feeds.CauseSilence, s.step())
	s.bring(2, "A4")
	s.expect("A1 lose:silence A4")
}

func TestASilenceThatTheStandbyOutlastsIsNoLoss(t *testing.T) {
	s := newScript(t, Quotes, quote)
	s.up(2)
	s.bring(1, "A1")
	s.bring(2, "A1 A2")
	s.events.Down(1, feeds.CauseSilence, s.step())
	s.expect("A1 A2")
}

func TestAMissedFillOfOneOfSeveralSymbolsNeverComesOutOfOrder(t *testing.T) {
	for lagging, want := range map[string]string{
		"A4 A5 A6":    "lose:sequence A6",
		"B3 A4 A5 A6": "B3 lose:sequence A6",
	} {
		s := newScript(t, Fills, fill)
		s.up(2)
		s.bring(1, "A1 B2 A5")
		s.bring(2, "A1 B2")
		s.down(1)
		s.expect("A1 B2 A5")
		s.bring(2, lagging)
		s.expect(want)
	}
}

func TestAReplayNeverDeliversAMissedFillOutOfOrder(t *testing.T) {
	s := newScript(t, Fills, fill)
	s.bring(1, "A1 B2 A4")
	s.down(1)
	s.up(1)
	s.replay(1, "A3 B5")
	s.expect("A1 B2 A4 lose:reconnect B5")
}
