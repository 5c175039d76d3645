package stream

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
)

const (
	catalogAge   = time.Minute // after which an unknown symbol may be a new listing
	catalogTries = 3           // when it is refused or unreadable, and not merely unavailable
)

// catalog is the state of a venue's symbol list. Holding turn guards the rest.
type catalog struct {
	turn    chan struct{}
	triedAt time.Time
	err     error
}

// resolve routes each selector, and checks that the credentials which they need are there.
func (c *Client) resolve(ctx context.Context, selectors []feeds.Selector) ([]*member, error) {
	if c.spec.Err != nil {
		return nil, c.spec.Err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()

	type identity struct {
		feedKey
		symbol string
	}
	var members []*member
	seen, checked := map[identity]bool{}, false
	for _, s := range selectors {
		route, err := c.route(ctx, s)
		if c.ctx.Err() != nil {
			return nil, ErrClosed
		} else if err != nil {
			return nil, err
		}
		if route.Private && !checked {
			checked = true
			if err := c.checkCredentials(ctx, route.Endpoint); err != nil {
				return nil, err
			}
		}
		if id := (identity{keyOf(route), route.Symbol}); !seen[id] {
			seen[id] = true
			members = append(members, &member{selector: s, route: route})
		}
	}
	return members, nil
}

// checkCredentials fails a private topic before it can harm the public ones on its socket.
func (c *Client) checkCredentials(ctx context.Context, ep *Endpoint) error {
	if _, err := c.credentials(ctx, ep, true); errors.Is(err, auth.ErrUnusable) {
		return web.Clean(c.spec.Name, err, nil)
	}
	return nil
}

// route is Spec.Route, with the catalog loaded if the venue has one.
func (c *Client) route(ctx context.Context, s feeds.Selector) (Route, error) {
	route, err := c.checkedRoute(s)
	if c.spec.CatalogPath == "" || c.spec.LoadCatalog == nil || err != nil && !errors.Is(err, feeds.ErrUnknownSymbol) {
		return route, err
	}
	if err == nil && route.Private {
		if err := c.checkCredentials(ctx, route.Endpoint); err != nil {
			return Route{}, err
		}
	}
	select {
	case c.catalog.turn <- struct{}{}:
		defer func() { <-c.catalog.turn }()
	case <-ctx.Done():
		return Route{}, fmt.Errorf("%s: waiting for the symbol list: %w", c.spec.Name, ctx.Err())
	}
	if age := time.Since(c.catalog.triedAt); c.catalog.triedAt.IsZero() || age > catalogAge && (err != nil || c.catalog.err != nil) {
		c.loadCatalog(ctx)
	}
	waits := reconnect.New(c.opts.Backoff)
	for tries := 1; ; tries++ {
		// A route that needs no catalog goes ahead without it.
		if route, err = c.checkedRoute(s); err == nil || c.catalog.err == nil {
			return route, err
		}
		cause := c.catalog.err
		if tries >= catalogTries && (errors.Is(cause, feeds.ErrBadReply) || errors.Is(cause, feeds.ErrRefused) || errors.Is(cause, feeds.ErrTooLarge)) {
			return Route{}, fmt.Errorf("%s needs the symbol list, or else an id: %w", s, cause)
		}
		if reconnect.Sleep(ctx, waits.Next(0)) != nil {
			return Route{}, fmt.Errorf("%s needs the symbol list: %w; the last try: %w", s, ctx.Err(), cause)
		}
		c.loadCatalog(ctx)
	}
}

func (c *Client) checkedRoute(s feeds.Selector) (Route, error) {
	r, err := c.spec.Route(s)
	if err == nil && (r.Channel == "" || r.Endpoint == nil || r.Endpoint.NewDecoder == nil || r.Snapshot != nil && r.Snapshot.Decode == nil) {
		err = fmt.Errorf("%s: %w: a Route needs a Channel, an Endpoint with NewDecoder, and Decode in any Snapshot", c.spec.Name, feeds.ErrConfig)
	}
	if r.Symbol == "" {
		r.Symbol = s.Symbol
	}
	return r, err
}

func (c *Client) loadCatalog(ctx context.Context) {
	body, err := c.fetch(ctx, c.spec.CatalogPath, 1)
	if err == nil {
		// Under the lock, so that a recording has it in the order in which it took effect.
		c.mu.Lock()
		if err = c.rest.Unreadable(c.spec.LoadCatalog(body)); err == nil {
			c.record(recording.Entry{Type: recording.Catalog, At: time.Now(), Path: c.spec.CatalogPath, Data: body})
		}
		c.mu.Unlock()
	}
	if ctx.Err() != nil && err != nil {
		if c.catalog.err == nil {
			c.catalog.err = err
		}
		return
	}
	if c.catalog.triedAt, c.catalog.err = time.Now(), err; err != nil {
		c.log.Warn("no symbol list", "err", err)
	}
}
