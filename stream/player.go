package stream

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

var errOutOfPlace = errors.New("it does not fit the entries before it")

// player makes the calls that a live Client made on its hub.
type player struct {
	spec    *Spec
	hub     *feed.Hub
	handle  func(feeds.Event) error
	stopped error // by handle

	routes   map[int]*Route       // by feed
	decoders map[int]*decoder     // by connection
	topics   map[int]*playedTopic // by member
	starting *playedTopic         // its subscribe entries are still being read
}

// playedTopic is one recorded subscription.
type playedTopic struct {
	first   recording.Entry
	members []feed.Member
	sub     *feed.Subscription // nil before it starts, and after it ends
}

func newPlayer(spec *Spec, handle func(feeds.Event) error) *player {
	return &player{
		spec: spec, hub: feed.NewHub(feed.Config{Venue: spec.Name, Log: logqueue.New(nil)}), handle: handle,
		routes: map[int]*Route{}, decoders: map[int]*decoder{}, topics: map[int]*playedTopic{},
	}
}

func (p *player) play(e *recording.Entry) error {
	// Whatever the hub asks for was done when it was live, and the outcome follows in the recording.
	p.hub.Requests()
	p.hub.Settle(e.At)

	route, conn := p.routes[e.Feed], p.hub.Conn(e.Conn)
	hasSnapshots := p.hub.HasBook(e.Feed) && route.Snapshot != nil
	switch {
	case e.Type == recording.Catalog && p.spec.LoadCatalog != nil:
		return p.spec.LoadCatalog(e.Data)
	case e.Type == recording.Subscribe:
		return p.subscribe(e)
	case e.Type == recording.Unsubscribe && p.topics[e.Member] != nil:
		p.unsubscribe(e)
	case e.Type == recording.Frame && conn != nil:
		p.hub.Take(conn, p.decoders[e.Conn].read(e.Data, e.At))
	case e.Type == recording.Snapshot && hasSnapshots:
		update, err := route.Snapshot.read(p.spec.Name, e.Data)
		p.hub.Snapshot(e.Feed, e.Path, e.Data, update, err, e.At)
	case !p.hub.Play(e):
		return errOutOfPlace
	case e.Type == recording.Join && p.decoders[e.Conn] == nil:
		p.decoders[e.Conn] = &decoder{decode: route.Endpoint.NewDecoder()}
	case e.Type == recording.Leave && p.hub.Conn(e.Conn) == nil:
		delete(p.decoders, e.Conn)
	}
	return nil
}

// continuesTopic reports whether e adds a symbol to the topic that is starting.
func (p *player) continuesTopic(e *recording.Entry) bool {
	if p.starting == nil || e.Type != recording.Subscribe {
		return false
	}
	first := &p.starting.first
	sameTopic := e.Subscription == first.Subscription && e.At.Equal(first.At)
	return sameTopic && e.Kind == first.Kind && len(p.starting.members) < maxSymbols
}

func (p *player) subscribe(e *recording.Entry) error {
	if subscribers[e.Kind] == nil || p.topics[e.Member] != nil {
		return errOutOfPlace
	}
	selector := feeds.Selector{Kind: e.Kind, Symbol: e.Symbol, Depth: e.Depth, Interval: e.Interval}
	route, err := p.spec.route(selector)
	if err != nil {
		return err
	}
	if p.routes[e.Feed] == nil {
		p.routes[e.Feed] = route
		p.hub.AddFeed(e.Feed, route.forHub())
	}
	if p.starting == nil {
		p.starting = &playedTopic{first: *e}
	}
	p.starting.members = append(p.starting.members, route.member(e.Member, e.Feed, selector))
	p.topics[e.Member] = p.starting
	return nil
}

func (p *player) startTopic() {
	if t := p.starting; t != nil {
		t.sub = subscribers[t.first.Kind](p, t.members, t.first.At)
		p.starting = nil
	}
}

// unsubscribe ends a whole topic at the first of its entries.
func (p *player) unsubscribe(e *recording.Entry) {
	t := p.topics[e.Member]
	delete(p.topics, e.Member)
	if t.sub == nil {
		return
	}
	for _, id := range p.hub.Unsubscribe(t.sub, e.At) {
		delete(p.routes, id)
	}
	t.sub = nil
}

var subscribers = map[feeds.Kind]func(*player, []feed.Member, time.Time) *feed.Subscription{
	feeds.KindTicker: playTopic[feeds.Ticker], feeds.KindQuote: playTopic[feeds.Quote],
	feeds.KindTrade: playTopic[feeds.Trade], feeds.KindCandle: playTopic[feeds.Candle],
	feeds.KindBook: playTopic[feeds.Book], feeds.KindDelta: playTopic[feeds.Delta],
	feeds.KindOrder: playTopic[feeds.Order], feeds.KindFill: playTopic[feeds.Fill],
	feeds.KindPosition: playTopic[feeds.Position], feeds.KindBalance: playTopic[feeds.Balance],
	feeds.KindFunding: playTopic[feeds.Funding], feeds.KindRaw: playTopic[feeds.Raw],
}

func playTopic[E feeds.EventType](p *player, members []feed.Member, at time.Time) *feed.Subscription {
	return feed.Subscribe(p.hub, members, playerSink[E]{p}, at)
}

// playerSink gives each event to the player's handler, which may keep it.
type playerSink[E feeds.EventType] struct{ *player }

func (s playerSink[E]) Put(lent *E) {
	if s.stopped != nil {
		return
	}
	var event feeds.Event = *lent
	switch e := event.(type) {
	case feeds.Raw:
		e.Data = bytes.Clone(e.Data)
		event = e
	case feeds.Delta:
		e.Bids, e.Asks = slices.Clone(e.Bids), slices.Clone(e.Asks)
		event = e
	}
	s.stopped = s.handle(event)
}
