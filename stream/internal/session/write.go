package session

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/health"
)

const writeGrace = 100 * time.Millisecond

// heartbeat is what a connection knows of whether its peer is alive.
type heartbeat struct {
	nextBeat   time.Time // of the venue's own kind of ping
	noticedAt  time.Time // that the peer had gone quiet
	pinging    bool
	pingWanted bool
}

// agenda finds the earliest of several deadlines.
type agenda struct{ now, next time.Time }

// due reports whether t has come, and otherwise notes it. The zero time never comes.
func (a *agenda) due(t time.Time) bool {
	if t.IsZero() {
		return false
	}
	if t.After(a.now) && t.Before(a.next) {
		a.next = t
	}
	return !t.After(a.now)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (c *Conn) writeUntilKilled(running *sync.WaitGroup) {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for c.ctx.Err() == nil {
		c.Lock.Lock()
		a := agenda{now: time.Now()}
		a.next = a.now.Add(c.Heartbeat)
		frame, ping := c.plan(&a)
		c.Lock.Unlock()

		switch {
		case ping:
			running.Go(func() { c.ping(a.now) })
		case frame != nil:
			c.write(frame)
		default:
			timer.Reset(time.Until(a.next))
			select {
			case <-c.wake:
			case <-timer.C:
			case <-c.ctx.Done():
			}
		}
	}
}

// plan checks every deadline, and returns the next thing to send, if one is due.
func (c *Conn) plan(a *agenda) (frame []byte, ping bool) {
	quietSince := later(c.socket.Heard(), c.resumedAt)
	if err := c.overdue(a, quietSince); err != nil {
		c.kill(err)
		return nil, false
	}
	if c.phase == open {
		c.tendHold(a)
		c.keeper.tendHandover(a)
	}
	if !c.nextSend.IsZero() && !a.due(c.nextSend) {
		return nil, false
	}
	switch {
	case len(c.replies) > 0:
		frame, c.replies = c.replies[0], c.replies[1:]
	case c.phase != open:
	case c.endpoint.Ping != nil && a.due(c.nextBeat):
		frame, c.nextBeat = c.endpoint.Ping(c.Clock.Now()), a.now.Add(c.Heartbeat)
	case !c.pinging && (c.pingWanted || a.due(quietSince.Add(c.Heartbeat))):
		ping = true
	default:
		frame = c.nextRequest(a)
		ping = frame == nil && !c.pinging && c.catchingUp()
	}
	if ping {
		c.pinging, c.pingWanted = true, false
	}
	if c.endpoint.SendInterval > 0 && (ping || frame != nil) {
		c.nextSend = a.now.Add(c.endpoint.SendInterval)
	}
	return frame, ping
}

func (c *Conn) deadAfter() time.Duration { return 3 * c.Heartbeat }

// overdue returns an error if the venue has kept the connection waiting too long.
func (c *Conn) overdue(a *agenda, quietSince time.Time) error {
	switch {
	case !c.heldAt.IsZero():
		// Reconnecting puts a gap exactly where the venue's silent loss could begin.
		if c.endpoint.Discards && a.due(c.heldAt.Add(c.deadAfter())) {
			return fmt.Errorf("a consumer blocked for %v, and this venue discards what is not read", c.deadAfter())
		}
	case c.phase == loggingIn:
		if a.due(c.loginAt.Add(c.Timeout)) {
			return fmt.Errorf("the login was not answered within %v", c.Timeout)
		}
	case c.peerIsDead(a, quietSince):
		return fmt.Errorf("%w: nothing for %v, not even a pong", health.ErrSilent, c.deadAfter())
	case len(c.inFlight) > 0 && !c.endpoint.Unacked:
		if a.due(later(c.inFlight[0].sentAt, c.resumedAt).Add(c.Timeout)) {
			return fmt.Errorf("a subscribe was not answered within %v", c.Timeout)
		}
	}
	return nil
}

// peerIsDead reports whether the peer has stayed quiet for two heartbeats since
// that was noticed. So a short pause of this process does not count against it.
func (c *Conn) peerIsDead(a *agenda, quietSince time.Time) bool {
	if !a.due(quietSince.Add(c.Heartbeat)) {
		return false
	}
	if !c.noticedAt.After(quietSince) {
		c.noticedAt = a.now
	}
	return a.due(c.noticedAt.Add(2 * c.Heartbeat))
}

func (c *Conn) write(frame []byte) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), c.Timeout)
	defer cancel()
	// A write that is cut short closes the connection with no Close frame, so it gets a moment to end.
	stop := context.AfterFunc(c.ctx, func() { time.AfterFunc(writeGrace, cancel) })
	defer stop()
	if err := c.socket.Write(ctx, frame); err != nil {
		// The reader may still have frames to deliver, and a better reason.
		_ = reconnect.Sleep(ctx, time.Second)
		c.kill(err)
	}
}

func (c *Conn) ping(sentAt time.Time) {
	if c.socket.Ping(c.ctx) != nil {
		return
	}
	c.Lock.Lock()
	defer c.Lock.Unlock()
	now := time.Now()
	c.pinging = false
	c.wakeUp()
	if c.catchingUp() && sentAt.After(c.resumedAt) {
		c.setBlocked(false)
	}
	c.Listener.Pong(c.id, sentAt, now)
}
