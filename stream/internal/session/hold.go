package session

import (
	"context"
	"time"
)

// blockedAfter is how far a consumer may hold a reader back before the Listener is told.
const blockedAfter = 100 * time.Millisecond

// hold is how far a connection's reader has been held back by a consumer. A
// blocked connection stays so until a pong shows that its backlog has been read.
type hold struct {
	heldAt    time.Time // set while the reader waits
	resumedAt time.Time
	behind    time.Duration // the waits, less the time spent reading between them
	blocked   bool
}

// Hold runs wait, which keeps the reader from its socket until a consumer has room.
// Silence means nothing meanwhile. The caller does not hold the lock.
func (c *Conn) Hold(wait func(context.Context)) {
	c.Lock.Lock()
	c.heldAt = time.Now()
	c.behind = max(c.behind-c.heldAt.Sub(c.resumedAt), 0)
	c.wakeUp()
	c.Lock.Unlock()

	wait(c.ctx)

	c.Lock.Lock()
	defer c.Lock.Unlock()
	c.resumedAt = time.Now()
	c.behind += c.resumedAt.Sub(c.heldAt)
	c.heldAt = time.Time{}
	if c.behind >= blockedAfter {
		c.setBlocked(true)
	}
	if c.blocked {
		c.wakeUp()
	}
}

func (c *Conn) catchingUp() bool { return c.blocked && c.heldAt.IsZero() }

func (c *Conn) tendHold(a *agenda) {
	switch {
	case !c.heldAt.IsZero() && a.due(c.heldAt.Add(blockedAfter-c.behind)):
		c.setBlocked(true)
	case c.catchingUp() && a.due(c.resumedAt.Add(c.Heartbeat)):
		c.setBlocked(false) // the venue may not answer pings while it has data to send
	}
}

func (c *Conn) setBlocked(blocked bool) {
	c.blocked = blocked
	if !blocked {
		c.behind = 0
	}
	c.Listener.Block(c.id, blocked)
}
