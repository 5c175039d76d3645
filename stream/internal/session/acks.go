package session

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

func (c *Conn) answered(ack *Ack, now time.Time) {
	err := c.ackError(ack)
	switch {
	case c.phase == open:
		c.matchRequest(ack, err, now)
	case c.phase != loggingIn:
	case err != nil:
		c.kill(err)
	case ack.Login:
		c.open(now)
	}
}

func (c *Conn) ackError(ack *Ack) error {
	if ack.Err == nil {
		return nil
	}
	failure := *ack.Err
	failure.Err = cmp.Or(failure.Err, feeds.ErrRefused)
	if c.phase == loggingIn && errors.Is(failure.Err, feeds.ErrRefused) {
		failure.Err = auth.ErrRefused
	}
	return web.Clean(c.Venue, &failure, c.secrets)
}

func (r request) answeredBy(ack *Ack) bool {
	switch {
	case ack.ID != 0:
		return !ack.Login && r.id == ack.ID
	case ack.Channel != "":
		return slices.ContainsFunc(r.slots, func(s *slot) bool { return s.Name == ack.Channel })
	}
	return !ack.Login
}

func (c *Conn) matchRequest(ack *Ack, err error, now time.Time) {
	i := slices.IndexFunc(c.inFlight, func(r request) bool { return r.answeredBy(ack) })
	// A refusal of the key for no request, or for a channel that has flowed, says that the login has lapsed.
	unprovoked := i < 0 || c.served && c.inFlight[i].slots[0].wasUp
	switch {
	case unprovoked && c.signed && errors.Is(err, auth.ErrRefused):
		c.kill(err)
	case i < 0 && err != nil:
		c.Log.Warn("error that answers no request", logqueue.Err(err))
	case i < 0:
	case err != nil:
		c.refuse(c.takeRequest(i), err, now)
	case !c.endpoint.Unacked:
		c.served = true
		c.confirm(c.takeRequest(i), now)
	}
}

func (c *Conn) takeRequest(i int) request {
	r := c.inFlight[i]
	c.inFlight = slices.Delete(c.inFlight, i, i+1)
	return r
}

func (c *Conn) confirm(r request, now time.Time) {
	for _, s := range r.slots {
		if c.has(s) {
			s.step = acked
			delete(c.trailing, s.Name)
			c.raise(s, now)
		}
	}
}

// refuse acts on the error that answers r. An error for a batch does not say
// which channel it means, so each is asked for again by itself.
func (c *Conn) refuse(r request, err error, now time.Time) {
	final := errors.Is(err, feeds.ErrRefused) || errors.Is(err, feeds.ErrUnknownSymbol) || errors.Is(err, auth.ErrRefused)
	var retryAt time.Time
	for _, s := range r.slots {
		if !c.has(s) {
			continue
		}
		s.step = unsent
		switch {
		case final && len(r.slots) > 1:
			s.alone = true
			c.want(s, now)
		case final && !c.keeper.carriedElsewhere(s.ID):
			c.Listener.Refuse(s.ID, err)
		case c.keeper.replacing():
			c.kill(err) // a successor must carry all that the old connection does
		default:
			if retryAt.IsZero() {
				retryAt = now.Add(c.retryWait())
				c.Log.Warn("subscribe failed", slog.String("channel", text.Printable(s.Name)), logqueue.Err(err))
			}
			s.retryAt, c.refused = retryAt, append(c.refused, s)
			c.lower(s, feeds.CauseReconnect, err, now)
		}
	}
}

func (c *Conn) retryWait() time.Duration {
	if c.retryWaits == nil {
		c.retryWaits = reconnect.New(c.Backoff)
	}
	return c.retryWaits.Next(0)
}
