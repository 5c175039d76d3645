// Package screen is the live table of the command line.
package screen

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream"
)

const (
	maxRows     = 2000
	sparkPoints = 24
	sparkEvery  = 500 * time.Millisecond
)

type optional = feeds.Optional[feeds.Decimal]

// Board holds the latest of each venue, kind and symbol. It is safe for concurrent use.
type Board struct {
	mu    sync.Mutex // guards the fields below, and every row
	feeds []*Feed
	rows  map[rowKey]*row
	log   string
}

// Feed is one subscription on a Board.
type Feed struct {
	board   *Board
	name    string
	state   func() stream.State              // nil until it is confirmed
	stateOf func(symbol string) stream.State // nil if its symbols have no states of their own
	last    time.Time
}

type rowKey struct {
	venue, symbol string
	kind          feeds.Kind
}

type row struct {
	rowKey
	feed                  *Feed
	price, first          optional
	change, bid, ask      optional
	note                  string
	book                  feeds.Book
	deltas                feeds.OrderBook
	spark                 []float64
	updatedAt, sparkledAt time.Time
	gaps                  int
}

// Add lists a subscription, which shows as connecting until it has a state.
func (b *Board) Add(name string) *Feed {
	b.mu.Lock()
	defer b.mu.Unlock()
	f := &Feed{board: b, name: text.Printable(name)}
	b.feeds = append(b.feeds, f)
	return f
}

// Write keeps the last log line for the foot of the screen.
func (b *Board) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.log = text.Printable(strings.TrimSpace(string(line)))
	return len(line), nil
}

// Follow says where the feed's state comes from.
func (f *Feed) Follow(state func() stream.State) {
	f.board.mu.Lock()
	defer f.board.mu.Unlock()
	f.state = state
}

// FollowSymbols says where each row's state comes from. Without it, rows have the feed's.
func (f *Feed) FollowSymbols(stateOf func(symbol string) stream.State) {
	f.board.mu.Lock()
	defer f.board.mu.Unlock()
	f.stateOf = stateOf
}

// Show puts an event on the board.
func (f *Feed) Show(e feeds.Event, now time.Time) {
	b, h := f.board, e.Meta()
	b.mu.Lock()
	defer b.mu.Unlock()
	f.last = now
	key := rowKey{h.Venue, h.Symbol, e.Kind()}
	r := b.rows[key]
	if r == nil {
		if len(b.rows) >= maxRows {
			return
		}
		if r = (&row{rowKey: key, feed: f}); b.rows == nil {
			b.rows = map[rowKey]*row{}
		}
		b.rows[key] = r
	}
	if r.updatedAt = now; h.Gap != nil {
		r.gaps++
	}
	if r.read(e); !r.price.Valid {
		return
	}
	if !r.first.Valid {
		r.first = r.price
	}
	if now.Sub(r.sparkledAt) >= sparkEvery {
		r.spark, r.sparkledAt = append(r.spark, 0), now
		r.spark = slices.Delete(r.spark, 0, max(len(r.spark)-sparkPoints, 0))
	}
	r.spark[len(r.spark)-1] = r.price.Value.Float64()
}

var two = feeds.Dec("2")

func (r *row) read(e feeds.Event) {
	switch e := e.(type) {
	case feeds.Ticker:
		r.price, r.change, r.bid, r.ask = feeds.Some(e.Price), e.ChangePercent, e.Bid, e.Ask
	case feeds.Quote:
		r.quote(e.Bid, e.Ask)
	case feeds.Trade:
		r.price = feeds.Some(e.Price)
	case feeds.Fill:
		r.price = feeds.Some(e.Price)
	case feeds.Candle:
		r.price = feeds.Some(e.Close)
	case feeds.Delta:
		_ = r.deltas.Apply(e) // these have been checked
		top, _ := r.deltas.Top(feeds.DefaultDepth)
		r.read(top)
	case feeds.Book:
		bid, hasBid := e.BestBid()
		ask, hasAsk := e.BestAsk()
		r.book = e
		r.quote(optional{Value: bid.Price, Valid: hasBid}, optional{Value: ask.Price, Valid: hasAsk})
	case feeds.Order:
		r.price, r.note = e.Price, e.Status
	case feeds.Funding:
		r.note = "rate " + e.Rate.String()
	case feeds.Position:
		r.note = "size " + e.Size.String()
	case feeds.Balance:
		if r.note = "total " + e.Total.String(); !e.Total.Valid {
			r.note = "available " + e.Available.String()
		}
	case feeds.Raw:
		r.note = string(e.Data[:min(len(e.Data), 4*sparkPoints)])
	}
}

func (r *row) quote(bid, ask optional) {
	r.bid, r.ask = bid, ask
	r.price = optional{Value: bid.Value.Add(ask.Value).Div(two), Valid: bid.Valid && ask.Valid}
}
