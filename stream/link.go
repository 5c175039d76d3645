package stream

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
)

const (
	// extraTries is how often credentials that have worked are tried again before a refusal is final.
	extraTries = 5
	// maxCorrections bounds the refusals in a row that a new timestamp excuses.
	maxCorrections = 3
	// sharedTries is how often a first refusal is blamed on another process that signed in the same second.
	sharedTries = 2
)

// group is the feeds that share sockets. Each of its links carries all of them.
type group struct {
	client   *Client
	endpoint *Endpoint
	feeds    []*feed
	links    []*link
	ctx      context.Context
	cancel   context.CancelFunc
	reached  bool // a connection has opened
}

// feedFor returns the feed that serves a route, and starts it if need be.
func (c *Client) feedFor(route Route) *feed {
	if f := c.feeds[keyOf(route)]; f != nil {
		return f
	}
	f, ep := newFeed(c, c.nextID(), route), route.Endpoint
	limit := cmp.Or(c.opts.TopicsPerSocket, ep.MaxChannels)
	i := slices.IndexFunc(c.groups, func(g *group) bool {
		return g.endpoint.URL == ep.URL && g.endpoint.Key == ep.Key && (limit == 0 || len(g.feeds) < limit)
	})
	if i < 0 {
		g := &group{client: c, endpoint: ep}
		g.ctx, g.cancel = context.WithCancel(c.ctx)
		i, c.groups = len(c.groups), append(c.groups, g)
		g.addLink()
	}
	f.group = c.groups[i]
	f.group.feeds, c.feeds[f.key()] = append(f.group.feeds, f), f
	return f
}

// enlist puts a new feed on the connections that are already there.
func (g *group) enlist(f *feed, now time.Time) {
	for _, l := range g.links {
		if c := l.conn; c != nil && c.legs[f.route.Channel] == nil {
			c.want(f.join(c, now), now)
		}
	}
}

func (g *group) remove(f *feed) {
	c := g.client
	delete(c.feeds, f.key())
	if g.feeds = slices.DeleteFunc(g.feeds, func(other *feed) bool { return other == f }); len(g.feeds) == 0 {
		g.cancel()
		c.groups = slices.DeleteFunc(c.groups, func(other *group) bool { return other == g })
	}
}

// link keeps one of a group's connections alive.
type link struct {
	group  *group
	ctx    context.Context
	cancel context.CancelFunc
	waits  *reconnect.Backoff

	conn        *conn
	redialing   bool
	refusals    int
	corrections int

	old, next *link // during a handover, the link being replaced or the one replacing it
	waiters   []chan error
}

func (g *group) addLink() *link {
	l := &link{group: g, waits: reconnect.New(g.client.opts.Backoff)}
	l.ctx, l.cancel = context.WithCancel(g.ctx)
	g.links = append(g.links, l)
	g.client.spawn(l.run)
	return l
}

func (l *link) isOpen() bool { return l.conn != nil && !l.conn.openAt.IsZero() }

// opened starts the redundant links only now, so that a wrong key is tried
// once, and a venue that allows one connection always gets a working first.
func (l *link) opened() {
	l.refusals, l.corrections, l.redialing = 0, 0, true
	if g := l.group; !g.reached {
		g.reached = true
		for range g.client.opts.Connections - 1 {
			g.addLink()
		}
	}
}

func (l *link) run() {
	c := l.group.client
	for c.awaitGate(l.ctx) == nil {
		wait, again := l.attempt()
		if !again || reconnect.Sleep(l.ctx, wait) != nil {
			break
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	l.retire(nil)
}

// retire takes the link out of its group, and tells those who wait for its handover.
func (l *link) retire(err error) {
	l.cancel()
	l.notify(err)
	l.group.links = slices.DeleteFunc(l.group.links, func(other *link) bool { return other == l })
	if l.next != nil {
		l.next.old, l.next = nil, nil
	}
	if l.old != nil {
		l.old.next, l.old = nil, nil
	}
}

// attempt runs one connection to its end, and returns how long to wait before the next.
func (l *link) attempt() (wait time.Duration, again bool) {
	g, c := l.group, l.group.client
	c.mu.Lock()
	conn := newConn(c, c.nextID(), g.endpoint)
	conn.ctx, conn.kill = context.WithCancelCause(l.ctx)
	defer conn.kill(nil)
	conn.link, l.conn = l, conn
	private := false
	for _, f := range g.feeds {
		f.join(conn, time.Now())
		private = private || f.route.Private
	}
	c.mu.Unlock()

	err := web.Clean(c.spec.Name, conn.serve(private), conn.secrets)
	if refused := errors.Is(err, auth.ErrRefused) || errors.Is(err, auth.ErrTimestamp); conn.signed && refused && c.spec.Clock.Offset() == conn.signedOffset {
		c.syncClock(l.ctx)
	}
	err = web.WithSkew(err, c.spec.Clock)

	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	l.conn = nil
	conn.abandon(err, now)
	if l.ctx.Err() != nil {
		return 0, false
	}
	var uptime time.Duration
	if !conn.openAt.IsZero() {
		uptime = now.Sub(conn.openAt)
	}
	wait = c.holdOff(err, l.waits.Next(uptime))
	excused := l.excused(conn, err)
	if excused && !c.trusted {
		wait = max(wait, g.endpoint.Tick)
	}
	switch {
	case l.next != nil:
		c.log.Warn("connection lost during its handover", "err", err)
		l.next.redialing = true
		l.retire(nil)
	case l.old != nil:
		c.log.Warn("handover failed, and the old connection carries on", "err", err)
		l.handoverFailed(err, excused)
	case !excused && l.final(err):
		c.log.Error("giving up", "err", err)
		l.notify(err)
		for len(g.feeds) > 0 {
			g.feeds[0].fail(err)
		}
	default:
		c.log.Warn("disconnected", "err", err, "retry_in", wait.Round(time.Millisecond))
		l.notify(err)
	}
	return wait, l.ctx.Err() == nil
}

// excused reports whether a refusal may be only the timestamp's fault, which the next dial mends.
func (l *link) excused(conn *conn, err error) bool {
	c := l.group.client
	refused := errors.Is(err, auth.ErrRefused) || errors.Is(err, feeds.ErrRefused)
	shared := conn.endpoint.Tick >= time.Second && !c.trusted && l.corrections < sharedTries && errors.Is(err, auth.ErrRefused)
	if conn.signed && (shared || refused && c.spec.Clock.Offset() != conn.signedOffset || !refused && errors.Is(err, auth.ErrTimestamp)) {
		l.corrections++
		return l.corrections <= maxCorrections
	}
	return false
}

// final reports whether err ends the group's subscriptions. Nothing does while
// another of its connections is open.
func (l *link) final(err error) bool {
	g := l.group
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case slices.ContainsFunc(g.links, (*link).isOpen):
		l.refusals = 0
		return false
	case reconnect.IsPermanent(err):
		return true
	case errors.Is(err, auth.ErrRefused), errors.Is(err, auth.ErrUnusable):
		l.refusals++
		return !g.client.trusted && !g.reached || l.refusals > extraTries
	}
	// These mean a wrong address at first, but only a bad moment once it has worked.
	return !g.reached && (untrusted || errors.Is(err, feeds.ErrRefused) || errors.Is(err, feeds.ErrUnknownSymbol) || errors.Is(err, feeds.ErrConfig))
}
