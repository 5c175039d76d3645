package feed

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

// Conn is one connection, as its feeds see it.
type Conn struct {
	id      int
	sources map[string]*source // by channel
	recent  *source
	joins   int // how many channels it has ever been asked for

	reader       Reader
	reading      bool
	heard        time.Time
	blocked      bool
	complainedAt time.Time
}

// Reader describes whoever reads a connection.
type Reader struct {
	// Secrets are hidden in raw frames and recordings.
	Secrets text.Secrets
	// Early is told of data on a channel that is not up, and may call Up.
	Early func(feed int, now time.Time)
}

// source is a feed on one connection.
type source struct {
	feed *feed
	conn *Conn

	up       bool
	upAt     time.Time
	lastData time.Time
	quietAt  time.Time // its silence counts from then at the earliest
	renewed  bool      // for silence, with no data since
	timer    timer
}

func (h *Hub) conn(id int) *Conn {
	c := h.conns[id]
	if c == nil {
		c = &Conn{id: id, sources: map[string]*source{}}
		h.conns[id] = c
	}
	return c
}

// Open returns a connection for Take. Close must follow.
func (h *Hub) Open(conn int, r Reader, now time.Time) *Conn {
	c := h.conn(conn)
	c.reader, c.reading, c.heard = r, true, now
	return c
}

// Close says that no more frames come from c.
func (h *Hub) Close(c *Conn) {
	c.reading = false
	h.tidy(c)
}

func (h *Hub) tidy(c *Conn) {
	if len(c.sources) == 0 && !c.reading {
		delete(h.conns, c.id)
	}
}

func (h *Hub) forget(s *source) {
	delete(s.conn.sources, s.feed.route.Channel)
	s.conn.recent = nil
	h.env.timers.stop(&s.timer)
	h.tidy(s.conn)
}

// inOrder returns c's sources in the order of their feeds, for exact replays.
func (c *Conn) inOrder() []*source {
	return slices.SortedFunc(maps.Values(c.sources), func(a, b *source) int { return a.feed.id - b.feed.id })
}

// Frame is a decoded frame. A Hub fills in each event's Venue and Received.
type Frame struct {
	Channel, Wildcard string
	Replayed          bool
	Err               error // why it could not be read, fit to show
	Data              []byte
	NoData            bool // Data was left out, as nobody wanted it when the frame was read
	At                time.Time
	ClockOffset       time.Duration // how far the venue's clock is ahead

	Tickers      []feeds.Ticker
	Quotes       []feeds.Quote
	Trades       []feeds.Trade
	Updates      []feeds.BookUpdate
	Candles      []feeds.Candle
	FundingRates []feeds.Funding
	Orders       []feeds.Order
	Fills        []feeds.Fill
	Positions    []feeds.Position
	Balances     []feeds.Balance
}

// MarketEvents counts the events of the kinds that come in floods.
func (f *Frame) MarketEvents() int {
	return len(f.Tickers) + len(f.Quotes) + len(f.Trades) + len(f.Updates) + len(f.Candles)
}

// OtherEvents counts the rest.
func (f *Frame) OtherEvents() int {
	return len(f.FundingRates) + len(f.Orders) + len(f.Fills) + len(f.Positions) + len(f.Balances)
}

// Take hands a frame to the feeds of its channel and of its wildcard. An
// unreadable frame with no channel may have been any feed's.
func (h *Hub) Take(c *Conn, f *Frame) {
	h.Counts.Frames++
	c.heard = f.At
	if f.Channel == "" {
		if f.Err != nil {
			h.takeGarbage(c, f)
		}
		return
	}
	var wide *source
	own := c.carrier(f.Channel, true, f.At)
	if f.Wildcard != "" && (own == nil || len(c.sources) > 1) {
		// A frame that a narrower channel may have brought does not show that the wide one has begun.
		wide = c.carrier(f.Wildcard, c.joins == 1, f.At)
	}
	if own == nil && wide == nil {
		return
	}
	h.recordFrame(c, f)
	lost := own != nil && own.feed.take(own, f)
	if wide != nil && wide.feed.take(wide, f) {
		lost = true
	}
	if lost {
		h.complain(c, f)
	}
}

func (h *Hub) takeGarbage(c *Conn, f *Frame) {
	h.recordFrame(c, f)
	h.complain(c, f)
	for _, s := range c.inOrder() {
		if !s.up {
			continue
		}
		for _, l := range s.feed.lanes {
			l.broken(c.id, f, false)
		}
	}
}

// carrier returns the source that a channel's data belongs to, if it is up.
// If the data is proof that the channel flows, it may bring the source up.
func (c *Conn) carrier(channel string, proof bool, now time.Time) *source {
	s := c.recent
	if s == nil || s.feed.route.Channel != channel {
		s = c.sources[channel]
		if s == nil {
			return nil
		}
		c.recent = s
	}
	early := !s.up && proof
	if early && c.reader.Early != nil {
		c.reader.Early(s.feed.id, now)
	}
	if !s.up {
		return nil
	}
	return s
}

func (h *Hub) recordFrame(c *Conn, f *Frame) {
	if h.env.Record == nil || len(c.sources) == 0 {
		return
	}
	secrets := c.reader.Secrets
	h.env.Record(recording.Entry{
		Type: recording.Frame, At: f.At, Conn: c.id,
		Channel: string(secrets.Scrub([]byte(f.Channel))), Wildcard: f.Wildcard, Data: secrets.Scrub(f.Data),
	})
}

func (h *Hub) complain(c *Conn, f *Frame) {
	h.Counts.DecodeErrors++
	if f.At.Sub(c.complainedAt) > time.Second {
		c.complainedAt = f.At
		h.env.Log.Warn("undecodable frame skipped", logqueue.Err(f.Err), slog.Uint64("total", h.Counts.DecodeErrors))
	}
}

// Pong says that a connection has brought all that the venue sent before sentAt.
// That covers each source that came up elsewhere before then.
func (h *Hub) Pong(conn int, sentAt, now time.Time) {
	c := h.conns[conn]
	if c == nil {
		return
	}
	c.heard = now
	for _, witness := range c.sources {
		for _, s := range witness.feed.sources {
			if s != witness && s.up && witness.up {
				s.feed.cover(s, witness, sentAt, now)
			}
		}
	}
}

// Block says whether a connection's socket is held up by a consumer.
func (h *Hub) Block(conn int, blocked bool) {
	c := h.conns[conn]
	if c == nil || c.blocked == blocked {
		return
	}
	c.blocked = blocked
	for _, s := range c.sources {
		s.feed.review()
	}
}
