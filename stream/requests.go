package stream

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
)

// requests brings a connection's subscriptions in line with its legs.
type requests struct {
	lastRequest uint64
	wanted      []*leg  // to subscribe to, in order
	unwanted    []Route // to unsubscribe from first
	inFlight    []request
	waits       *reconnect.Backoff // after a passing refusal
}

type request struct {
	id     uint64
	legs   []*leg
	sentAt time.Time
}

// current reports whether l still belongs to the connection.
func (c *conn) current(l *leg) bool { return c.legs[l.feed.route.Channel] == l }

// want has l subscribed, once the connection is open.
func (c *conn) want(l *leg, now time.Time) {
	switch {
	case c.openAt.IsZero():
	case l.feed.route.Private && !c.signed:
		c.kill(errors.New("a private topic needs a connection that is logged in"))
	case c.endpoint.Subscribe == nil:
		l.raise(now)
	default:
		l.requested, l.acked = false, false
		c.wanted = append(c.wanted, l)
		signal(c.wake)
	}
}

// release stops a leg whose feed has no subscriber left.
func (c *conn) release(l *leg) {
	delete(c.legs, l.feed.route.Channel)
	c.unsubscribe(l)
}

func (c *conn) unsubscribe(l *leg) {
	if l.requested && c.endpoint.Unsubscribe != nil {
		c.released[l.feed.route.Channel] = true
		c.unwanted = append(c.unwanted, l.feed.route)
		signal(c.wake)
	}
}

// renew subscribes to l afresh. Where the URL is the subscription, that takes a new connection.
func (c *conn) renew(l *leg, cause feeds.Cause, err error, now time.Time) {
	if c.endpoint.Subscribe == nil {
		c.replace(l, cause, err, now)
		return
	}
	if l.lower(cause, err, now); l.acked {
		c.unsubscribe(l)
		c.want(l, now)
	}
}

// replace gets l a new connection, by handover if other topics have something to lose.
func (c *conn) replace(l *leg, cause feeds.Cause, err error, now time.Time) {
	l.lower(cause, err, now)
	c.retiring, c.suspect = true, true
	signal(c.wake)
	if !slices.ContainsFunc(c.sortedLegs(), func(other *leg) bool { return other.up }) {
		c.kill(err)
	}
}

// nextRequest returns the next unsubscribe or subscribe frame, or nil.
func (c *conn) nextRequest(a *agenda) []byte {
	ep := c.endpoint
	if !ep.Unacked && len(c.inFlight) >= max(ep.MaxInFlight, 1) {
		return nil
	}
	limit := cmp.Or(c.client.opts.TopicsPerFrame, ep.MaxBatch, maxSymbols)
	req := Request{ID: c.lastRequest + 1}
	var batch string
	admit := func(r Route) bool {
		fits := req.Channels == nil || batch != "" && r.Batch == batch && len(req.Channels) < limit
		if fits {
			req.Channels, batch = append(req.Channels, r.Channel), r.Batch
		}
		return fits
	}
	if c.unwanted = slices.DeleteFunc(c.unwanted, admit); req.Channels != nil {
		c.lastRequest++
		return ep.Unsubscribe(req)
	}

	var legs []*leg
	c.wanted = slices.DeleteFunc(c.wanted, func(l *leg) bool {
		switch {
		case !c.current(l):
			return true
		case !l.retryAt.IsZero() && !a.due(l.retryAt), len(legs) > 0 && (l.alone || legs[0].alone), !admit(l.feed.route):
			return false
		}
		l.requested, legs = true, append(legs, l)
		return true
	})
	if legs == nil {
		return nil
	}
	for channel, l := range c.legs {
		if (l.acked || l.up) && batch != "" && l.feed.route.Batch == batch && !slices.Contains(req.Channels, channel) {
			req.Active = append(req.Active, channel)
		}
	}
	slices.Sort(req.Active)
	c.lastRequest++
	r := request{id: req.ID, legs: legs, sentAt: a.now}
	if ep.Unacked {
		c.confirm(r, a.now)
		c.inFlight = slices.DeleteFunc(c.inFlight, func(old request) bool { return old.legs[0] == legs[0] || !c.current(old.legs[0]) })
	}
	c.inFlight = append(c.inFlight, r)
	return ep.Subscribe(req)
}

// answered acts on an ack.
func (c *conn) answered(ack *Ack, now time.Time) {
	var err error
	if ack.Err != nil {
		failure := *ack.Err
		if failure.Err = cmp.Or(failure.Err, feeds.ErrRefused); !c.loginAt.IsZero() && errors.Is(failure.Err, feeds.ErrRefused) {
			failure.Err = auth.ErrRefused
		}
		err = web.Clean(c.client.spec.Name, &failure, c.secrets)
	}
	if !c.loginAt.IsZero() {
		if err != nil {
			c.kill(err)
		} else if ack.Login {
			c.open(now)
		}
		return
	}
	i := slices.IndexFunc(c.inFlight, func(r request) bool {
		if ack.ID != 0 || ack.Channel == "" {
			return !ack.Login && (ack.ID == 0 || r.id == ack.ID)
		}
		return slices.ContainsFunc(r.legs, func(l *leg) bool { return l.feed.route.Channel == ack.Channel })
	})
	if i < 0 {
		if err != nil {
			c.client.log.Warn("error that answers no request", "err", err)
		}
		return
	}
	r := c.inFlight[i]
	if err != nil || !c.endpoint.Unacked {
		c.inFlight = slices.Delete(c.inFlight, i, i+1)
	}
	if err == nil {
		c.confirm(r, now)
	} else {
		c.refused(r, err, now)
	}
}

func (c *conn) confirm(r request, now time.Time) {
	for _, l := range r.legs {
		if c.current(l) {
			l.acked = true
			delete(c.released, l.feed.route.Channel)
			l.raise(now)
		}
	}
}

// refused fails the topic that the venue refused. An error for a batch does not
// say which topic it means, so each is asked for again by itself.
func (c *conn) refused(r request, err error, now time.Time) {
	final := errors.Is(err, feeds.ErrRefused) || errors.Is(err, feeds.ErrUnknownSymbol) || errors.Is(err, auth.ErrRefused)
	if c.waits == nil {
		c.waits = reconnect.New(c.client.opts.Backoff)
	}
	var retryAt time.Time
	for _, l := range r.legs {
		if !c.current(l) {
			continue
		}
		l.requested = false
		switch {
		case final && len(r.legs) > 1:
			l.alone = true
		case final && !l.feed.carried(l):
			l.feed.refuse(err)
			continue
		case c.link.old != nil:
			c.kill(err) // a successor must carry all that the old connection does
		default:
			if retryAt.IsZero() {
				retryAt = now.Add(c.waits.Next(0))
				c.client.log.Warn("subscribe failed", "channel", l.feed.route.Channel, "err", err)
			}
			l.retryAt = retryAt
			l.lower(feeds.CauseReconnect, err, now)
		}
		c.want(l, now)
	}
}
