package stream

import (
	"cmp"
	"context"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
	"github.com/pricewatch/pricewatch/stream/internal/session"
)

type channelKey struct{ url, key, name string }

func keyOf(r *Route) channelKey { return channelKey{r.Endpoint.URL, r.Endpoint.Key, r.Channel} }

// channel is one upstream subscription. The pool and the hub both know it by its id.
type channel struct {
	id              int
	route           *Route
	snapshot, probe restCall
}

// openChannel returns the channel that serves a route, and whether it is new. The caller holds mu.
func (c *Client) openChannel(route *Route) (ch *channel, isNew bool) {
	if ch := c.byKey[keyOf(route)]; ch != nil {
		return ch, false
	}
	ch = &channel{id: c.nextID(), route: route}
	c.byKey[keyOf(route)], c.channels[ch.id] = ch, ch
	c.hub.AddFeed(ch.id, route.forHub())
	return ch, true
}

// connect has the pool subscribe to a new channel. The caller holds mu.
func (c *Client) connect(ch *channel, now time.Time) {
	r := ch.route
	c.pool.Add(c.forPool(r.Endpoint), session.Channel{ID: ch.id, Name: r.Channel, Batch: r.Batch, Private: r.Private}, now)
}

// closeChannel follows the end of a feed in the hub. The caller holds mu.
func (c *Client) closeChannel(ch *channel) {
	ch.snapshot.stop()
	ch.probe.stop()
	c.pool.Remove(ch.id)
	delete(c.byKey, keyOf(ch.route))
	delete(c.channels, ch.id)
}

func (r *Route) forHub() feed.Route {
	route := feed.Route{
		Channel: r.Channel, Retain: r.Retain, Restates: r.Restates, ReorderWindow: r.ReorderWindow,
		Probes: r.ProbePath != "", Resubscribes: r.Endpoint.Subscribe != nil,
	}
	switch {
	case r.Snapshot == nil:
		route.Snapshots = feed.FromStream
	case r.Snapshot.Fallback:
		route.Snapshots = feed.FromEither
	default:
		route.Snapshots = feed.FromREST
	}
	return route
}

func (r *Route) member(id, channel int, s feeds.Selector) feed.Member {
	return feed.Member{ID: id, Feed: channel, Selector: s, Symbol: r.Symbol, Keep: r.Keep, Names: r.Names, Uncrossed: r.Uncrossed}
}

// forPool returns an endpoint with the Client's options in place of the venue's limits.
func (c *Client) forPool(ep *Endpoint) *session.Endpoint {
	return &session.Endpoint{
		URL: ep.URL, Key: ep.Key, Header: ep.Header, Signer: ep.Signer, Login: ep.Login, Tick: ep.Tick,
		Credentials: func(ctx context.Context, private bool) (auth.Credentials, error) {
			return c.credentials(ctx, ep, private)
		},
		Subscribe: encoder(ep.Subscribe), Unsubscribe: encoder(ep.Unsubscribe), Unacked: ep.Unacked, Ping: ep.Ping,
		Read: func(conn *session.Conn) error { return c.read(conn, ep.NewDecoder()) },

		MaxInFlight:    max(ep.MaxInFlight, 1),
		MaxBatch:       max(cmp.Or(c.opts.TopicsPerFrame, ep.MaxBatch, maxSymbols), 1),
		MaxRequestSize: ep.MaxRequestSize,
		MaxChannels:    cmp.Or(c.opts.TopicsPerSocket, ep.MaxChannels),
		SendInterval:   cmp.Or(c.opts.SendInterval, ep.SendInterval),
		Lifetime:       cmp.Or(c.opts.Lifetime, ep.Lifetime),
		Discards:       ep.Discards,
	}
}

func encoder(encode func(Request) []byte) func(session.Request) []byte {
	if encode == nil {
		return nil
	}
	return func(r session.Request) []byte { return encode(Request(r)) }
}
