package session

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/socket"
)

const maxReplies = 64 // waiting to be sent

// phase is how far a connection has come: dialing, loggingIn if the venue wants that, open, ended.
type phase int

const (
	dialing phase = iota
	loggingIn
	open
	ended
)

// keeper is what a connection needs of its session. The lock is held.
type keeper interface {
	opened() (isSuccessor bool)
	replacing() bool
	carriedElsewhere(channel int) bool
	tendHandover(*agenda)
}

// Conn is one attempt at a connection. Its session's goroutine dials and writes,
// and Endpoint.Read reads. The exported methods are for that reader.
type Conn struct {
	*env
	id       int
	endpoint *Endpoint
	keeper   keeper
	ctx      context.Context
	kill     context.CancelCauseFunc
	wake     chan struct{}

	// Set before the reader starts.
	private       bool
	trustedAtDial bool
	socket        *socket.Socket
	secrets       text.Secrets
	signed        bool
	signedAt      time.Time
	signedOffset  time.Duration

	// Guarded by the lock.
	phase   phase
	loginAt time.Time
	openAt  time.Time
	served  bool // the venue has sent data, or accepted a subscribe
	requests
	heartbeat
	hold
	replies   [][]byte
	nextSend  time.Time
	retiring  bool      // it wants a successor
	retireAt  time.Time // by age
	notBefore time.Time // that it may get one, so that a venue cannot cause a hot loop
}

func newConn(ctx context.Context, e *env, endpoint *Endpoint, k keeper) *Conn {
	e.lastConn++
	c := &Conn{env: e, id: e.lastConn, endpoint: endpoint, keeper: k, trustedAtDial: e.trusted(), wake: make(chan struct{}, 1)}
	c.slots, c.active, c.trailing = map[int]*slot{}, map[string]*activeList{}, map[string]bool{}
	c.ctx, c.kill = context.WithCancelCause(ctx)
	e.conns[c.id] = c
	return c
}

// ID is the number by which the Listener knows the connection.
func (c *Conn) ID() int { return c.id }

// Socket returns the socket to read.
func (c *Conn) Socket() *socket.Socket { return c.socket }

// Secrets returns what the venue could echo, and must not be shown.
func (c *Conn) Secrets() text.Secrets { return c.secrets }

// Served notes that data has come. The caller holds the lock.
func (c *Conn) Served() { c.served = true }

// Control acts on the parts of a frame that are not data. The caller holds the lock.
func (c *Conn) Control(ack *Ack, reply []byte, shutdown bool, now time.Time) {
	if ack != nil {
		c.answered(ack, now)
	}
	if reply != nil && len(c.replies) < maxReplies {
		c.replies = append(c.replies, reply)
	}
	c.retiring = c.retiring || shutdown
	c.wakeUp()
}

// wakeUp has the writer plan again.
func (c *Conn) wakeUp() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// serve dials and runs the connection, and returns why it ended.
func (c *Conn) serve() error {
	var running sync.WaitGroup
	login, err := c.dial()
	if err == nil {
		c.start(login)
		running.Go(func() { c.kill(c.endpoint.Read(c)) })
		c.writeUntilKilled(&running)
		err = context.Cause(c.ctx)
	}
	c.kill(err)
	if c.socket != nil {
		c.socket.Close(closeCode(err))
		running.Wait()
		c.socket.Wait()
	}
	return err
}

func closeCode(err error) websocket.StatusCode {
	switch {
	case errors.Is(err, context.Canceled):
		return websocket.StatusNormalClosure
	case errors.Is(err, socket.ErrNotText):
		return websocket.StatusInvalidFramePayloadData
	case errors.Is(err, feeds.ErrTooLarge):
		return websocket.StatusMessageTooBig
	}
	return websocket.StatusGoingAway
}

func (c *Conn) start(login []byte) {
	c.Lock.Lock()
	defer c.Lock.Unlock()
	switch {
	case c.phase == ended:
	case login == nil:
		c.open(time.Now())
	default:
		c.phase, c.loginAt, c.replies = loggingIn, time.Now(), [][]byte{login}
	}
}

// open starts the connection's working life, once it is logged in.
func (c *Conn) open(now time.Time) {
	c.phase, c.openAt, c.notBefore, c.nextBeat = open, now, now, now.Add(c.Heartbeat)
	if c.keeper.opened() {
		c.notBefore = now.Add(reconnect.New(c.Backoff).Next(0))
	}
	if lifetime := c.endpoint.Lifetime; lifetime > 0 {
		c.retireAt = now.Add(lifetime - min(lifetime/4, 30*time.Minute))
	}
	c.counts.Open++
	attrs := []slog.Attr{slog.String("url", c.endpoint.URL)}
	if c.signed {
		c.openSigned++
		attrs = append(attrs, slog.String("signed_at", c.signedAt.UTC().Format("15:04:05.000")))
	}
	c.Log.Info("connected", attrs...)
	for _, s := range c.slotsByBatch() {
		c.want(s, now)
	}
}

// abandon takes each channel off the connection. It may be called again.
func (c *Conn) abandon(err error, now time.Time) {
	if c.phase == open {
		c.counts.Open--
		if c.signed {
			c.openSigned--
		}
	}
	c.phase = ended
	delete(c.conns, c.id)
	for _, s := range c.slotsInOrder() {
		c.lower(s, feeds.CauseReconnect, err, now)
		c.Listener.Leave(c.id, s.ID, now)
	}
	c.requests = requests{}
}
