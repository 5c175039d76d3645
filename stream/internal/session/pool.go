// Package session keeps connections alive: it dials, logs in, sends paced
// requests and matches their acks, pings, redials and hands over. It knows
// channels by number, and nothing of events or subscribers.
//
// A Pool has a group for each set of channels that share sockets. A group has one
// session for each redundant connection, and a session is one Conn after another.
package session

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/budget"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

// Config sets up a Pool. Package stream documents the settings.
type Config struct {
	// Lock guards the Pool. The caller holds it for each of the Pool's methods.
	Lock     sync.Locker
	Listener Listener
	// Spawn starts a goroutine. It is called with the lock held.
	Spawn     func(func())
	SyncClock func(context.Context)

	Venue     string
	Transport http.RoundTripper
	Clock     *auth.Clock
	Explain   web.Explainer
	Budget    *budget.Budget
	Log       *logqueue.Queue

	Backoff            reconnect.Policy
	Connections        int
	Heartbeat, Timeout time.Duration
	MaxFrameSize       int
	Compression        bool
}

// Listener is told what becomes of each channel on each connection. It is called
// with the lock held, and must not call the Pool.
type Listener interface {
	// Join comes first and Leave last, unless the channel is removed. Up and Down come between.
	Join(conn, channel int, now time.Time)
	Up(conn, channel int, now time.Time)
	Down(conn, channel int, cause feeds.Cause, err error, now time.Time)
	Leave(conn, channel int, now time.Time)
	// Ready reports whether a connection could take a channel over with no loss.
	Ready(conn, channel int, now time.Time) bool

	// Refuse says that the venue will not serve a channel, and Fail that its
	// endpoint is given up. Either way it must be removed.
	Refuse(channel int, err error)
	Fail(channel int, err error)

	// Pong says that all that the venue sent before sentAt has been read.
	Pong(conn int, sentAt, now time.Time)
	// Block says whether a connection's reader is held up.
	Block(conn int, blocked bool)
}

// Counts describes a Pool's connections.
type Counts struct {
	Open                  int
	Reconnects, Handovers uint64
}

// Pool is the connections to one venue.
type Pool struct {
	ctx       context.Context
	env       *env
	groups    map[address][]*group
	byChannel map[int]*group
}

// env is what all the parts of a Pool share.
type env struct {
	Config
	counts     Counts
	conns      map[int]*Conn
	lastConn   int
	openSigned int  // connections that are open on credentials
	keysWorked bool // on one that has ended
}

// trusted reports whether the venue has ever accepted the credentials.
func (e *env) trusted() bool { return e.keysWorked || e.openSigned > 0 }

type address struct{ url, key string }

// group is the channels that share sockets. Each of its sessions carries all of them.
type group struct {
	*env
	endpoint *Endpoint
	channels map[int]Channel
	sessions []*session
	ctx      context.Context
	cancel   context.CancelFunc
	reached  bool // a connection has opened
	worked   bool // and ended for some other reason than its credentials
}

// NewPool returns a Pool whose connections end with ctx.
func NewPool(ctx context.Context, cfg Config) *Pool {
	return &Pool{
		ctx: ctx, env: &env{Config: cfg, conns: map[int]*Conn{}},
		groups: map[address][]*group{}, byChannel: map[int]*group{},
	}
}

// Counts returns the present figures.
func (p *Pool) Counts() Counts { return p.env.counts }

// Add keeps a channel subscribed until Remove.
func (p *Pool) Add(endpoint *Endpoint, channel Channel, now time.Time) {
	g := p.groupWithRoom(endpoint)
	g.channels[channel.ID], p.byChannel[channel.ID] = channel, g
	for _, s := range g.sessions {
		if s.conn != nil {
			s.conn.want(s.conn.join(channel, now), now)
		}
	}
}

func (p *Pool) groupWithRoom(endpoint *Endpoint) *group {
	at := address{endpoint.URL, endpoint.Key}
	for _, g := range p.groups[at] {
		if endpoint.MaxChannels == 0 || len(g.channels) < endpoint.MaxChannels {
			return g
		}
	}
	g := &group{env: p.env, endpoint: endpoint, channels: map[int]Channel{}}
	g.ctx, g.cancel = context.WithCancel(p.ctx)
	p.groups[at] = append(p.groups[at], g)
	g.addSession()
	return g
}

// Remove ends a channel, and its sockets if it was their last. The Listener hears no more of it.
func (p *Pool) Remove(channel int) {
	g := p.byChannel[channel]
	delete(p.byChannel, channel)
	delete(g.channels, channel)
	for _, s := range g.sessions {
		if s.conn != nil {
			s.conn.release(channel)
		}
	}
	if len(g.channels) > 0 {
		return
	}
	g.cancel()
	at := address{g.endpoint.URL, g.endpoint.Key}
	p.groups[at] = slices.DeleteFunc(p.groups[at], func(other *group) bool { return other == g })
	if len(p.groups[at]) == 0 {
		delete(p.groups, at)
	}
}

// Ping has a connection pinged soon.
func (p *Pool) Ping(conn int) {
	if c := p.env.conns[conn]; c != nil {
		c.pingWanted = true
		c.wakeUp()
	}
}

func (p *Pool) slot(conn, channel int) (*Conn, *slot) {
	c := p.env.conns[conn]
	if c == nil {
		return nil, nil
	}
	return c, c.slots[channel]
}

// Renew takes a channel down and subscribes to it afresh. Where the URL is the
// subscription, that takes a new connection.
func (p *Pool) Renew(conn, channel int, cause feeds.Cause, err error, now time.Time) {
	c, s := p.slot(conn, channel)
	switch {
	case s == nil:
	case c.endpoint.Subscribe == nil:
		p.Replace(conn, channel, cause, err, now)
	default:
		c.lower(s, cause, err, now)
		if s.step == acked {
			c.unsubscribe(s)
			c.want(s, now)
		}
	}
}

// Replace takes a channel down, and hands its connection over to a new one.
func (p *Pool) Replace(conn, channel int, cause feeds.Cause, err error, now time.Time) {
	if c, s := p.slot(conn, channel); s != nil {
		c.lower(s, cause, err, now)
		c.askForSuccessor()
	}
}

// Restate has the venue send a channel's first frames again. Unlike Renew, it
// leaves the channel up while a new connection is made.
func (p *Pool) Restate(conn, channel int, cause feeds.Cause, err error, now time.Time) {
	c, s := p.slot(conn, channel)
	switch {
	case s == nil:
	case c.endpoint.Subscribe == nil:
		c.askForSuccessor()
	default:
		p.Renew(conn, channel, cause, err, now)
	}
}
