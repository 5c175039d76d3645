package session

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

// session keeps one of a group's connections alive.
type session struct {
	*group
	ctx    context.Context
	cancel context.CancelFunc
	waits  *reconnect.Backoff

	conn        *Conn // nil between attempts
	redialing   bool
	refusals    int // in a row
	corrections int // of those, how many the timestamp excused

	old, next *session // during a handover, the session being replaced or the one replacing it
	waiters   []chan error
}

func (g *group) addSession() *session {
	s := &session{group: g, waits: reconnect.New(g.Backoff)}
	s.ctx, s.cancel = context.WithCancel(g.ctx)
	g.sessions = append(g.sessions, s)
	g.Spawn(s.run)
	return s
}

func (s *session) isOpen() bool { return s.conn != nil && s.conn.phase == open }

func (s *session) run() {
	for s.Budget.Spend(s.ctx, 0) == nil {
		wait := s.attempt()
		if reconnect.Sleep(s.ctx, wait) != nil {
			break
		}
	}
	s.Lock.Lock()
	defer s.Lock.Unlock()
	s.retire(nil)
}

// retire takes the session out of its group, and tells those who wait for its handover.
func (s *session) retire(err error) {
	s.cancel()
	s.notify(err)
	s.sessions = slices.DeleteFunc(s.sessions, func(other *session) bool { return other == s })
	if s.next != nil {
		s.next.old, s.next = nil, nil
	}
	if s.old != nil {
		s.old.next, s.old = nil, nil
	}
}

// attempt runs one connection to its end, and returns how long to wait before the next.
func (s *session) attempt() time.Duration {
	c := s.begin()
	err := web.Clean(s.Venue, c.serve(), c.secrets)
	uptime := s.end(c, web.WithSkew(err, s.Clock))

	refused := errors.Is(err, auth.ErrRefused) || errors.Is(err, auth.ErrTimestamp)
	if refused && c.signed && !c.clockMoved() {
		s.SyncClock(s.ctx)
	}
	s.Lock.Lock()
	defer s.Lock.Unlock()
	if s.ctx.Err() != nil {
		return 0
	}
	return s.recover(c, web.WithSkew(err, s.Clock), uptime)
}

func (s *session) begin() *Conn {
	s.Lock.Lock()
	defer s.Lock.Unlock()
	c, now := newConn(s.ctx, s.env, s.endpoint, s), time.Now()
	s.conn = c
	for _, id := range slices.Sorted(maps.Keys(s.channels)) {
		c.join(s.channels[id], now)
		c.private = c.private || s.channels[id].Private
	}
	return c
}

// opened starts the redundant sessions only now, so that a wrong key is tried
// once, and a venue that allows one connection always gets a working first.
func (s *session) opened() (isSuccessor bool) {
	if s.redialing {
		s.counts.Reconnects++
	}
	s.redialing = true
	if !s.reached {
		s.reached = true
		for range s.Connections - 1 {
			s.addSession()
		}
	}
	return s.old != nil
}

// end takes c's channels down, and returns how long it was open.
func (s *session) end(c *Conn, err error) (uptime time.Duration) {
	s.Lock.Lock()
	defer s.Lock.Unlock()
	s.drop(c, err, time.Now())
	if c.openAt.IsZero() {
		return 0
	}
	return time.Since(c.openAt)
}

func (s *session) drop(c *Conn, err error, now time.Time) {
	if c.phase == open && c.worked(err, now) {
		s.refusals, s.corrections, s.worked = 0, 0, true
		s.keysWorked = s.keysWorked || c.signed
	}
	c.abandon(err, now)
	s.conn = nil
}

// recover decides what follows the failure of c, and returns the wait before another dial.
func (s *session) recover(c *Conn, err error, uptime time.Duration) time.Duration {
	wait := s.Budget.HoldOff(err, s.waits.Next(uptime))
	excused := s.excused(c, err)
	if excused && !s.trusted() {
		wait = max(wait, s.endpoint.Tick)
	}
	switch {
	case s.next != nil:
		s.Log.Warn("connection lost during its handover", logqueue.Err(err))
		s.next.redialing = true
		s.retire(nil)
	case s.old != nil:
		s.Log.Warn("handover failed, and the old connection carries on", logqueue.Err(err))
		s.handoverFailed(err, excused)
	case !excused && s.final(err):
		s.Log.Error("giving up", logqueue.Err(err))
		s.retire(err)
		for _, id := range slices.Sorted(maps.Keys(s.channels)) {
			s.Listener.Fail(id, err)
		}
	default:
		s.Log.Warn("disconnected", logqueue.Err(err), slog.Duration("retry_in", wait.Round(time.Millisecond)))
		s.notify(err)
	}
	return wait
}
