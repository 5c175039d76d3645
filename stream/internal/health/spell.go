package health

import "time"

// Spell is the time since the last loss. It tells the events of that time from
// earlier ones by when they were received. Its zero value has had no loss.
type Spell struct {
	floor time.Time // just after the last event that a loss followed
	first time.Time
	quiet bool // no event has come since the loss
}

// Break notes a loss after the event that was received at last, which is zero if there was none.
func (s *Spell) Break(last time.Time) {
	s.Exclude(last)
	s.first, s.quiet = time.Time{}, true
}

// Exclude leaves out the events received up to last, though the spell goes on.
func (s *Spell) Exclude(last time.Time) {
	if !last.IsZero() && !last.Before(s.floor) {
		s.floor = last.Add(time.Nanosecond)
	}
}

// Note notes the receipt of an event. Only the first after a loss need be noted.
func (s *Spell) Note(received time.Time) {
	s.quiet = false
	s.Include(received)
}

// Include notes a moment of the spell, such as a return to life.
func (s *Spell) Include(t time.Time) {
	if s.first.IsZero() || t.Before(s.first) {
		s.first = t
	}
}

// Since returns the start of the spell. No event from before the loss was received at or after it.
func (s *Spell) Since() time.Time {
	if s.floor.After(s.first) {
		return s.floor
	}
	return s.first
}

// Covers reports whether nothing was lost after an event received at t.
func (s *Spell) Covers(t time.Time) bool { return !t.Before(s.floor) }

// Continues reports whether nothing was lost after the latest event.
func (s *Spell) Continues() bool { return !s.quiet }
