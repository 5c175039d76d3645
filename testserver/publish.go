package testserver

import (
	"fmt"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// Push publishes exact events to their subscribers, in the venue's own frames. A
// zero Time or an empty ID is filled in. A Delta changes the true book, and gets
// the next Seq. A Raw event's Data goes as it is to the channel that its Symbol names.
//
// It returns an error for a symbol that the fake does not list. A kind that the
// venue lacks is not sent.
func (s *Server) Push(events ...feeds.Event) error {
	s.mu.Lock()
	defer s.unlock()
	for _, e := range events {
		if raw, ok := e.(feeds.Raw); ok {
			s.sendBytes(raw.Symbol, "", raw.Data)
			continue
		}
		m := s.market(e.Meta().Symbol)
		if m == nil && e.Kind() != feeds.KindBalance {
			return fmt.Errorf("testserver: %s lists no symbol %q; add it to Options.Symbols", s.Venue, e.Meta().Symbol)
		}
		s.exact = true
		s.publish(m, e)
		s.exact = false
	}
	return nil
}

// PushFrame sends a frame as it is on every connection.
func (s *Server) PushFrame(frame []byte) {
	s.mu.Lock()
	defer s.unlock()
	for _, c := range s.sessions {
		c.enqueue(outgoing{frame: append([]byte{}, frame...)})
	}
}

func (s *Server) market(symbol string) *market { return s.bySymbol[strings.ToUpper(symbol)] }

// publish notes an event in the market's state, logs it and sends it.
func (s *Server) publish(m *market, e feeds.Event) {
	h := e.Meta()
	h.Venue = string(s.Venue)
	if h.Time.IsZero() {
		h.Time = s.now().UTC().Truncate(time.Millisecond)
	}
	switch event := e.(type) {
	case feeds.Delta:
		s.change(m, event, h)
		return
	case feeds.Trade:
		event.Header, event.ID = h, m.id(event.ID, &m.tradeID)
		m.remember(event)
		e = event
	case feeds.Fill:
		event.Header, event.ID = h, m.id(event.ID, &m.orderID)
		e = event
	case feeds.Order:
		event.Header, event.ID = h, m.id(event.ID, &m.orderID)
		e = event
	}
	s.at = h.Time
	s.log(e)
	s.proto.publish(m, e)
}

func (s *Server) log(e feeds.Event) {
	if s.onEvent != nil {
		s.onEvent(e)
	}
}

// change is one step of a book, from prev to the market's seq.
type change struct {
	snapshot   bool
	prev       uint64
	bids, asks []feeds.Level
	falseBids  []feeds.Level // sent, but no part of the true book
	fault      Fault
}

func (s *Server) change(m *market, d feeds.Delta, h feeds.Header) {
	u := change{snapshot: d.Snapshot, prev: m.seq}
	u.bids, u.asks = m.apply(d)
	m.seq++
	if s.Venue != Spiral {
		m.seq += s.random.Uint64N(4) // these venues number each order, and send several at once
	}
	s.at = h.Time
	if s.onEvent != nil {
		book := m.book()
		book.Header = h
		s.log(book)
	}
	u.fault = s.pending.take(SkipUpdate, RepeatUpdate, ReorderUpdate, CrossBook, NegativeSize)
	s.proto.update(m, corrupt(u.fault, m, u))
}

// listens reports whether data on a channel, or on its wildcard, goes to c.
func (c *session) listens(channel, wildcard string) bool {
	if c.muted || c.server.rules.Silent {
		return false
	}
	if c.alias == channel {
		for _, unmuted := range c.channels {
			return unmuted
		}
	}
	return c.channels[channel] || c.channels[wildcard]
}

// send writes a data frame, if anyone listens, and sends it.
func (s *Server) send(channel, wildcard string, write func() string) {
	var frame []byte
	for _, c := range s.sessions {
		if c.listens(channel, wildcard) {
			if frame == nil {
				frame = s.disguise(write())
			}
			c.enqueue(outgoing{frame: frame})
		}
	}
}

func (s *Server) sendBytes(channel, wildcard string, frame []byte) {
	frame = append([]byte{}, frame...)
	for _, c := range s.sessions {
		if c.listens(channel, wildcard) {
			c.enqueue(outgoing{frame: frame})
		}
	}
}

// sendTo sends a snapshot to a new subscriber. A recording brings its own.
func (c *session) sendTo(channel, frame string) {
	if c.listens(channel, "") && c.server.playback == nil {
		c.enqueue(outgoing{frame: c.server.disguise(frame)})
	}
}

// sendUpdate is send for a book update, which a fault may lose, repeat or delay.
func (s *Server) sendUpdate(channel string, fault Fault, write func() string) {
	switch fault {
	case SkipUpdate:
		return
	case RepeatUpdate:
		s.send(channel, "", write)
	case ReorderUpdate:
		for _, c := range s.sessions {
			if late := c.delayed[channel]; late != nil {
				c.enqueue(outgoing{frame: late})
			}
			if c.listens(channel, "") {
				c.delayed[channel] = s.disguise(write())
			}
		}
		return
	default:
	}
	s.send(channel, "", write)
	for _, c := range s.sessions {
		if late := c.delayed[channel]; late != nil {
			delete(c.delayed, channel)
			c.enqueue(outgoing{frame: late})
		}
	}
}
