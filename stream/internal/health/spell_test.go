package health

import (
	"math/rand/v2"
	"testing"
	"time"
)

func at(seconds int) time.Time { return time.Unix(int64(seconds), 0) }

func TestASpellCoversExactlyTheEventsSinceTheLastLoss(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 1))
		var s Spell
		var events []time.Time
		var last time.Time
		lost := 0 // the events that a loss followed
		for step := range 40 {
			isLoss := random.IntN(4) == 0
			if isLoss {
				s.Break(last)
				lost = len(events)
			} else {
				last = at(1).Add(time.Duration(step))
				events = append(events, last)
				s.Note(last)
			}
			if s.Continues() == isLoss {
				t.Fatalf("seed %d, step %d: Continues is %v", seed, step, s.Continues())
			}
			for i, received := range events {
				bySince := !received.Before(s.Since())
				if want := i >= lost; s.Covers(received) != want || bySince != want {
					t.Fatalf("seed %d, step %d: for event %d, Covers says %v and Since %v", seed, step, i, s.Covers(received), bySince)
				}
			}
		}
	}
}

func TestASpellStartsAtItsEarliestMoment(t *testing.T) {
	var s Spell
	s.Note(at(1))
	s.Break(at(1))
	s.Include(at(9))
	s.Note(at(5))
	s.Note(at(7))
	if !s.Since().Equal(at(5)) {
		t.Errorf("it starts at %v, want %v", s.Since(), at(5))
	}
}

func TestAnEventFromBeforeALossNeverComesBackIntoTheSpell(t *testing.T) {
	var s Spell
	s.Break(at(5))
	s.Break(at(3)) // another symbol's last event is older
	s.Note(at(4))
	if s.Covers(at(5)) || !s.Since().After(at(5)) {
		t.Errorf("it starts at %v, want after %v", s.Since(), at(5))
	}
}

func TestExcludingEventsDoesNotEndTheSpell(t *testing.T) {
	var s Spell
	s.Note(at(1))
	s.Exclude(at(1))
	if s.Covers(at(1)) || !s.Continues() {
		t.Errorf("Covers is %v and Continues %v", s.Covers(at(1)), s.Continues())
	}
}
