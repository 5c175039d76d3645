package stream

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
)

// holdOff returns the wait after err. If the venue asked for a pause, no
// connection or request of this Client starts before it is over. The caller holds mu.
func (c *Client) holdOff(err error, wait time.Duration) time.Duration {
	e, ok := errors.AsType[*feeds.VenueError](err)
	if ok && (e.RetryAfter > 0 || errors.Is(e, feeds.ErrRateLimited) || e.Status == http.StatusServiceUnavailable) {
		wait = max(wait, e.RetryAfter)
		c.notBefore = later(c.notBefore, time.Now().Add(wait))
	}
	return wait
}

// awaitGate waits out any pause that the venue asked for.
func (c *Client) awaitGate(ctx context.Context) error {
	for {
		c.mu.Lock()
		wait := time.Until(c.notBefore)
		c.mu.Unlock()
		if wait <= 0 || reconnect.Sleep(ctx, wait) != nil {
			return ctx.Err()
		}
	}
}

// fetch makes one unsigned GET within the venue's budget.
func (c *Client) fetch(ctx context.Context, path string, cost int) ([]byte, error) {
	if err := c.budget.WaitN(ctx, min(cost, c.budget.Burst())); err != nil {
		return nil, err
	}
	if err := c.awaitGate(ctx); err != nil {
		return nil, err
	}
	reply, err := c.rest.Do(ctx, http.MethodGet, path, nil, web.Unsigned)
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.holdOff(err, reconnect.New(c.opts.Backoff).Next(0))
	}
	return reply.Body, err
}

// syncClock asks the venue for its time, if it has a path for that.
func (c *Client) syncClock(ctx context.Context) {
	if c.spec.TimePath == "" {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, c.opts.Timeout)
	defer cancel()
	sent := time.Now()
	if body, err := c.fetch(ctx, c.spec.TimePath, 1); err == nil && c.spec.ReadTime != nil {
		if venueTime, err := c.spec.ReadTime(body); err == nil {
			c.spec.Clock.Observe(venueTime, sent)
		}
	}
}
