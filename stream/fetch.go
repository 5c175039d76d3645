package stream

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
)

var errNoSpareBudget = errors.New("the REST budget is needed for books")

// fetch makes one unsigned GET within the venue's budget.
func (c *Client) fetch(ctx context.Context, path string, cost int) ([]byte, error) {
	if err := c.budget.Spend(ctx, cost); err != nil {
		return nil, err
	}
	reply, err := c.rest.Do(ctx, http.MethodGet, path, nil, web.Unsigned)
	if err != nil {
		c.budget.HoldOff(err, reconnect.New(c.opts.Backoff).Next(0))
	}
	return reply.Body, err
}

// restCall is a fetch in the background. Client.mu guards it.
type restCall struct{ cancel context.CancelFunc }

func (r *restCall) stop() {
	if r.cancel != nil {
		r.cancel()
	}
}

// start runs work with no lock, and then what it returns under mu, unless the call was stopped.
func (c *Client) start(call *restCall, work func(context.Context) (finish func(now time.Time))) {
	ctx, cancel := context.WithCancel(c.ctx)
	call.cancel = cancel
	c.spawn(func() {
		defer cancel()
		finish := work(ctx)
		c.mu.Lock()
		defer c.mu.Unlock()
		if ctx.Err() == nil {
			finish(time.Now())
		}
	})
}

func (c *Client) fetchSnapshot(ch *channel) {
	s := ch.route.Snapshot
	c.start(&ch.snapshot, func(ctx context.Context) func(time.Time) {
		body, err := c.fetch(ctx, s.Path, s.Cost)
		if err != nil {
			return func(now time.Time) { c.hub.SnapshotFailed(ch.id, err, now) }
		}
		update, err := s.read(c.spec.Name, body)
		return func(now time.Time) { c.hub.Snapshot(ch.id, s.Path, body, update, err, now) }
	})
}

func (s *Snapshot) read(venue string, body []byte) (*feeds.BookUpdate, error) {
	update, err := s.Decode(body)
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %w", venue, feeds.ErrBadReply, err)
	}
	return &update, nil
}

// probe asks whether a silent channel's symbol exists and trades. It leaves half of the budget to the books.
func (c *Client) probe(ch *channel, now time.Time) {
	route := ch.route
	if !c.budget.SpendSpare(route.ProbeCost) {
		c.hub.Probed(ch.id, "", errNoSpareBudget, now)
		return
	}
	c.start(&ch.probe, func(ctx context.Context) func(time.Time) {
		body, err := c.fetch(ctx, route.ProbePath, 0)
		if errors.Is(err, feeds.ErrUnknownSymbol) {
			return func(time.Time) { c.refuse(ch, err) }
		}
		var status string
		if err == nil && route.Halted != nil {
			status = text.Secrets{}.Message(route.Halted(body))
		}
		return func(now time.Time) { c.hub.Probed(ch.id, status, err, now) }
	})
}

// syncClock asks the venue for its time, if it has a path for that.
func (c *Client) syncClock(ctx context.Context) {
	if c.spec.TimePath == "" {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, c.opts.Timeout)
	defer cancel()
	sent := time.Now()
	body, err := c.fetch(ctx, c.spec.TimePath, 1)
	if err != nil || c.spec.ReadTime == nil {
		return
	}
	if venueTime, err := c.spec.ReadTime(body); err == nil {
		c.spec.Clock.Observe(venueTime, sent)
	}
}
