package feed

import (
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/stream/internal/health"
)

// maxSources bounds the connections of one feed in a recording: the most that a client allows, each in a handover.
const maxSources = 32

// Play repeats the call that wrote an entry about a connection or a deadline. It
// reports false if the entry is of another type, or does not fit those before it.
func (h *Hub) Play(e *recording.Entry) bool {
	f, s := h.feeds[e.Feed], h.source(e.Conn, e.Feed)
	switch {
	case f == nil:
		return false
	case e.Type == recording.Join:
		return h.playJoin(f, e)
	case e.Type == recording.Expire && f.lane(e.Kind) != nil:
		f.lane(e.Kind).expire(e.At)
	case s == nil:
		return false
	case e.Type == recording.Up:
		h.Up(e.Conn, e.Feed, e.At)
	case e.Type == recording.Down && e.Cause != "":
		h.Down(e.Conn, e.Feed, e.Cause, health.ErrConnecting, e.At)
	case e.Type == recording.Leave && !s.up:
		h.Leave(e.Conn, e.Feed, e.At)
	case e.Type == recording.Cover && h.source(e.Other, e.Feed) != nil:
		f.cover(s, h.source(e.Other, e.Feed), e.At, e.At)
	default:
		return false
	}
	return true
}

func (h *Hub) playJoin(f *feed, e *recording.Entry) bool {
	c := h.conns[e.Conn]
	taken := c != nil && c.sources[f.route.Channel] != nil
	if taken || e.Conn == 0 || len(f.sources) >= maxSources {
		return false
	}
	h.Join(e.Conn, e.Feed, e.At)
	return true
}

// Conn returns a connection that has joined a feed, or nil.
func (h *Hub) Conn(id int) *Conn { return h.conns[id] }

// HasBook reports whether a feed keeps a book.
func (h *Hub) HasBook(feed int) bool { return h.bookLane(feed) != nil }
