package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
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

// routed is one symbol of a topic, and where it is served.
type routed struct {
	selector feeds.Selector
	route    *Route
	aliases  []string // its other spellings in the topic
}

func selectorsOf[E feeds.EventType](topic feeds.Topic[E]) ([]feeds.Selector, error) {
	base := feeds.Selector{Kind: topic.Kind(), Depth: topic.Depth, Interval: topic.Interval}
	badDepth := base.Depth < 0 || base.Depth > feeds.MaxDepth
	if badDepth || base.Interval < 0 || len(topic.Symbols) > maxSymbols {
		return nil, fmt.Errorf("stream: %w: a topic takes up to %d symbols, a Depth up to %d and no negative Interval",
			feeds.ErrConfig, maxSymbols, feeds.MaxDepth)
	}
	switch base.Kind {
	case feeds.KindBook:
		base.Depth = cmp.Or(base.Depth, feeds.DefaultDepth)
	case feeds.KindCandle:
		base.Interval = cmp.Or(base.Interval, time.Minute)
	default:
	}
	if len(topic.Symbols) == 0 {
		return []feeds.Selector{base}, nil
	}
	selectors := make([]feeds.Selector, len(topic.Symbols))
	for i, symbol := range topic.Symbols {
		printable := utf8.ValidString(symbol) && !strings.ContainsFunc(symbol, unicode.IsControl)
		if symbol == "" || len(symbol) > maxSymbolLength || !printable {
			return nil, fmt.Errorf("stream: %w: the symbol %.40q must be 1 to %d bytes of printable text", feeds.ErrConfig, symbol, maxSymbolLength)
		}
		selectors[i] = base
		selectors[i].Symbol = symbol
	}
	return selectors, nil
}

// resolve routes each selector once, and checks that the credentials which they need are there.
func (c *Client) resolve(ctx context.Context, selectors []feeds.Selector) ([]routed, error) {
	if c.spec.Err != nil {
		return nil, c.spec.Err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()

	type identity struct {
		channelKey
		symbol string
	}
	symbols := make([]routed, 0, len(selectors))
	positions, checked := make(map[identity]int, len(selectors)), false
	for _, s := range selectors {
		route, err := c.spec.route(s)
		if err == nil && route.Private && !checked {
			checked = true
			err = c.checkCredentials(ctx, route.Endpoint)
		}
		if c.spec.hasCatalog() && (err == nil || errors.Is(err, feeds.ErrUnknownSymbol)) {
			route, err = c.routeByCatalog(ctx, s, err == nil)
		}
		if err == nil && route.Private && !checked {
			checked = true
			err = c.checkCredentials(ctx, route.Endpoint)
		}
		if c.ctx.Err() != nil {
			return nil, ErrClosed
		}
		if err != nil {
			return nil, err
		}
		id := identity{keyOf(route), route.Symbol}
		if i, seen := positions[id]; seen {
			symbols[i].aliases = append(symbols[i].aliases, s.Symbol)
			continue
		}
		positions[id] = len(symbols)
		symbols = append(symbols, routed{selector: s, route: route})
	}
	return symbols, nil
}

func (s *Spec) hasCatalog() bool { return s.CatalogPath != "" && s.LoadCatalog != nil }

// route is Route, with its result checked.
func (s *Spec) route(selector feeds.Selector) (*Route, error) {
	r, err := s.Route(selector)
	if err != nil {
		return nil, err
	}
	noDecoder := r.Endpoint == nil || r.Endpoint.NewDecoder == nil || r.Snapshot != nil && r.Snapshot.Decode == nil
	if r.Channel == "" || noDecoder {
		return nil, fmt.Errorf("%s: %w: a Route needs a Channel, an Endpoint with NewDecoder, and Decode in any Snapshot", s.Name, feeds.ErrConfig)
	}
	r.Symbol = cmp.Or(r.Symbol, selector.Symbol)
	return &r, nil
}

// routeByCatalog routes s with the catalog loaded. known says that the venue could route it already.
func (c *Client) routeByCatalog(ctx context.Context, s feeds.Selector, known bool) (*Route, error) {
	select {
	case c.catalog.turn <- struct{}{}:
		defer func() { <-c.catalog.turn }()
	case <-ctx.Done():
		return nil, fmt.Errorf("%s: waiting for the symbol list: %w", c.spec.Name, ctx.Err())
	}
	lacking := !known || c.catalog.err != nil
	if c.catalog.triedAt.IsZero() || lacking && time.Since(c.catalog.triedAt) > catalogAge {
		c.loadCatalog(ctx)
	}
	waits := reconnect.New(c.opts.Backoff)
	for tries := 1; ; tries++ {
		route, err := c.spec.route(s)
		cause := c.catalog.err
		if err == nil || cause == nil {
			return route, err // a route that needs no catalog goes ahead without it
		}
		lasting := errors.Is(cause, feeds.ErrBadReply) || errors.Is(cause, feeds.ErrRefused) || errors.Is(cause, feeds.ErrTooLarge)
		if lasting && tries >= catalogTries {
			return nil, fmt.Errorf("%s needs the symbol list, or else an id: %w", s, cause)
		}
		if reconnect.Sleep(ctx, waits.Next(0)) != nil {
			return nil, fmt.Errorf("%s needs the symbol list: %w; the last try: %w", s, ctx.Err(), cause)
		}
		c.loadCatalog(ctx)
	}
}

func (c *Client) loadCatalog(ctx context.Context) {
	body, err := c.fetch(ctx, c.spec.CatalogPath, 1)
	if err == nil {
		// Under the lock, so that a recording has it in the order in which it took effect.
		c.mu.Lock()
		err = c.rest.Unreadable(c.spec.LoadCatalog(body))
		if err == nil {
			c.record(recording.Entry{Type: recording.Catalog, At: time.Now(), Path: c.spec.CatalogPath, Data: body})
		}
		c.mu.Unlock()
	}
	if err != nil && ctx.Err() != nil {
		c.catalog.err = cmp.Or(c.catalog.err, err)
		return
	}
	c.catalog.triedAt, c.catalog.err = time.Now(), err
	if err != nil {
		c.log.Warn("no symbol list", logqueue.Err(err))
	}
}
