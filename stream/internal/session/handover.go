package session

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"
)

const handoverPoll = 2 * time.Millisecond

var errHandedOver = errors.New("handed over")

// Opening returns a result for each connection that is being opened or is catching
// up, and so may have asked for its credentials already. Each gets one value.
func (p *Pool) Opening() (results []<-chan error) {
	for _, s := range p.sessions() {
		if s.replacing() || s.conn != nil && !s.isOpen() {
			results = append(results, s.await())
		}
	}
	return results
}

// Handover starts a successor for each open connection. Each result gets one value.
func (p *Pool) Handover() (results []<-chan error) {
	for _, s := range p.sessions() {
		if s.isOpen() && !s.replacing() {
			results = append(results, s.successor().await())
		}
	}
	return results
}

func (p *Pool) sessions() (all []*session) {
	for _, groups := range p.groups {
		for _, g := range groups {
			all = append(all, g.sessions...)
		}
	}
	return all
}

func (s *session) await() <-chan error {
	result := make(chan error, 1)
	s.waiters = append(s.waiters, result)
	return result
}

func (s *session) notify(err error) {
	for _, waiter := range s.waiters {
		waiter <- err
	}
	s.waiters = nil
}

func (c *Conn) askForSuccessor() {
	c.retiring = true
	c.wakeUp()
}

func (s *session) successor() *session {
	if s.next == nil {
		s.next = s.addSession()
		s.next.old = s
	}
	return s.next
}

func (s *session) replacing() bool { return s.old != nil }

// carriedElsewhere reports whether another of the group's connections has a channel up.
func (s *session) carriedElsewhere(channel int) bool {
	return slices.ContainsFunc(s.sessions, func(other *session) bool {
		return other != s && other.conn != nil && other.conn.slots[channel].up
	})
}

// tendHandover finishes the handover to the session's open connection, or starts the one from it.
func (s *session) tendHandover(a *agenda) {
	c, limit := s.conn, 3*s.Timeout
	switch {
	case !s.replacing() && s.waiters == nil:
		c.retiring = c.retiring || a.due(c.retireAt)
		if c.retiring && a.due(c.notBefore) {
			s.successor()
		}
	case c.caughtUp(a.now):
		s.takeOver(a.now)
	case s.replacing() && a.due(later(c.openAt, c.nextSend).Add(limit)):
		c.kill(notCaughtUp(limit))
	case !s.replacing() && a.due(c.openAt.Add(limit)):
		s.notify(notCaughtUp(limit)) // it stays, as there is no other to go back to
		c.wakeUp()
	default:
		a.due(a.now.Add(handoverPoll))
	}
}

func notCaughtUp(limit time.Duration) error {
	return fmt.Errorf("the new connection did not catch up within %v", limit)
}

func (c *Conn) caughtUp(now time.Time) bool {
	for _, s := range c.slots {
		if !s.up || !c.Listener.Ready(c.id, s.ID, now) {
			return false
		}
	}
	return true
}

func (s *session) takeOver(now time.Time) {
	if old := s.old; old != nil {
		if old.conn != nil {
			old.drop(old.conn, errHandedOver, now)
		}
		old.retire(nil)
		s.counts.Handovers++
		s.Log.Info("handed over", slog.String("url", s.endpoint.URL))
	}
	s.notify(nil)
	s.conn.wakeUp()
}

// handoverFailed decides whether s, a successor whose connection failed, tries again.
func (s *session) handoverFailed(err error, excused bool) {
	s.redialing = false
	old := s.old.conn
	switch {
	case excused:
	case old == nil || !old.retiring:
		s.retire(err)
	case !old.carriesAny() && time.Now().After(s.Budget.NotBefore()):
		old.kill(err) // it is of no use, and the venue may allow only one connection
	default:
		s.notify(err)
	}
}

func (c *Conn) carriesAny() bool {
	for _, s := range c.slots {
		if s.up {
			return true
		}
	}
	return false
}

// CaughtUp counts the channels that are up, over all connections, and reports
// whether each connection could take over with no gap.
func (p *Pool) CaughtUp(now time.Time) (up int, all bool) {
	all = true
	for _, c := range p.env.conns {
		all = all && c.caughtUp(now)
		for _, s := range c.slots {
			if s.up {
				up++
			}
		}
	}
	return up, all
}
