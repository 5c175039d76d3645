package stream

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/internal/scan"
)

const (
	frameBuffer     = 4 << 10
	keptFrameBuffer = 1 << 20 // a larger one is given back after its frame
	maxReplies      = 64      // waiting to be sent
)

// read passes each frame to ingest until the socket fails.
func (c *conn) read() error {
	buffer := make([]byte, 0, frameBuffer)
	var full []waiter
	for {
		data, err := c.socket.readFrame(buffer, c.client.opts.MaxFrameSize)
		if err != nil {
			return readError(err)
		}
		if cap(data) <= keptFrameBuffer {
			buffer = data
		}
		if full = c.ingest(data, c.socket.readAt, full[:0]); len(full) > 0 {
			c.block(full)
		}
	}
}

// readError keeps the cause, without the WebSocket library's layers of wording.
func readError(err error) error {
	if closed, ok := errors.AsType[websocket.CloseError](err); ok {
		return &feeds.VenueError{Err: errClosedByVenue, Code: strconv.Itoa(int(closed.Code)), Message: closed.Reason}
	}
	if netErr, ok := errors.AsType[*net.OpError](err); ok {
		return netErr
	}
	if errors.Is(err, errHangUp) {
		return errHangUp
	}
	return err
}

// ingest decodes a frame, hands it to its feeds, and appends to full the
// blocking subscriptions that it filled.
func (c *conn) ingest(data []byte, now time.Time, full []waiter) []waiter {
	f := &c.frame
	f.reset()
	err := c.decode(data, f)
	if err != nil && scan.Check(data) != nil {
		f.Channel, f.Wildcard = "", "" // a frame that is not even JSON could be anyone's
	}
	f.raw = append(f.raw[:0], feeds.Raw{Header: feeds.Header{Symbol: f.Channel}, Data: data})

	client := c.client
	client.mu.Lock()
	defer client.mu.Unlock()
	client.counts.Frames++
	client.full = client.full[:0]
	switch {
	case f.Channel != "":
		c.dispatch(err, now)
	case err != nil:
		c.recordFrame(now)
		c.countBroken(err, now)
		for _, l := range c.sortedLegs() {
			for i := 0; i < len(l.feed.lanes) && l.up; i++ {
				l.feed.lanes[i].broken(l, false, now)
			}
		}
	}
	if err == nil && c.link != nil {
		c.control(f, now)
	}
	return append(full, client.full...)
}

// dispatch hands a data frame to the lanes of its channel and of its wildcard.
func (c *conn) dispatch(err error, now time.Time) {
	f := &c.frame
	legs := [2]*leg{c.carrier(f.Channel, now)}
	if f.Wildcard != "" {
		legs[1] = c.carrier(f.Wildcard, now)
	}
	if legs == [2]*leg{} {
		return
	}
	c.recordFrame(now)
	counted := false
	for _, l := range legs {
		if l == nil {
			continue
		}
		for _, ln := range l.feed.lanes {
			switch {
			case ln.kind == feeds.KindRaw:
				f.raw[0].Data = c.secrets.Scrub(f.raw[0].Data)
				ln.take(l, f, now)
			case err == nil:
				ln.take(l, f, now)
			default:
				if !counted {
					counted = true
					c.countBroken(err, now)
				}
				ln.broken(l, true, now)
			}
		}
	}
}

// carrier returns the leg that a channel's data belongs to, or nil.
func (c *conn) carrier(channel string, now time.Time) *leg {
	l := c.legs[channel]
	if l == nil {
		return nil
	}
	if !l.up {
		// Data may precede the ack. But after an unsubscribe it may also be the
		// tail of the old subscription, with a hole after it.
		if c.released[channel] || c.link == nil {
			return nil
		}
		l.raise(now)
	}
	f := l.feed
	if c.frame.events() == 0 && f.lane(feeds.KindRaw) == nil {
		return l // a notice on the channel does not show that its data flows
	}
	l.lastData, l.renewed = now, false
	if f.heard = true; f.silent {
		f.silent, f.silences = false, 0
		f.refresh(now)
	}
	return l
}

func (c *conn) recordFrame(now time.Time) {
	if f := &c.frame; c.client.opts.Recorder != nil && len(c.legs) > 0 {
		c.client.record(recording.Entry{
			Type: recording.Frame, At: now, Conn: c.id, Channel: string(c.secrets.Scrub([]byte(f.Channel))),
			Wildcard: f.Wildcard, Data: c.secrets.Scrub(f.raw[0].Data),
		})
	}
}

func (c *conn) countBroken(err error, now time.Time) {
	if c.client.counts.DecodeErrors++; now.Sub(c.complainedAt) > time.Second {
		c.complainedAt = now
		c.client.log.Warn("undecodable frame skipped", "err", c.secrets.Message(err.Error()), "total", c.client.counts.DecodeErrors)
	}
}

// control acts on the parts of a frame that are not data.
func (c *conn) control(f *Frame, now time.Time) {
	if f.Ack == nil && f.Reply == nil && !f.Shutdown {
		return
	}
	if f.Ack != nil {
		c.answered(f.Ack, now)
	}
	if f.Reply != nil && len(c.replies) < maxReplies {
		c.replies = append(c.replies, f.Reply)
	}
	c.retiring = c.retiring || f.Shutdown
	signal(c.wake)
}

// block stops reading until the subscriptions have room. Silence means nothing meanwhile.
func (c *conn) block(full []waiter) {
	c.client.mu.Lock()
	c.blockedAt = time.Now()
	c.client.mu.Unlock()
	for _, w := range full {
		w.awaitRoom(c.ctx)
	}
	clear(full)
	c.client.mu.Lock()
	c.blockedAt, c.resumedAt = time.Time{}, time.Now()
	c.client.mu.Unlock()
}

// readFrame reads one message into buffer, or into a larger one.
func (s *socket) readFrame(buffer []byte, limit int) ([]byte, error) {
	// A context that can end would cost allocations on every read. CloseNow stops this one.
	_, r, err := s.ws.Reader(uncancellable)
	if err != nil {
		return nil, err
	}
	for buffer = buffer[:0]; ; {
		if len(buffer) == cap(buffer) {
			buffer = append(make([]byte, 0, min(2*cap(buffer), limit+1)), buffer...)
		}
		n, err := r.Read(buffer[len(buffer):cap(buffer)])
		switch buffer = buffer[:len(buffer)+n]; {
		case len(buffer) > limit:
			return nil, fmt.Errorf("a frame is %w of %s; raise Options.MaxFrameSize (--max-frame-size) if it is genuine", feeds.ErrTooLarge, byteSize(limit))
		case err == io.EOF: //nolint:errorlint // io.Reader returns it bare
			return buffer, nil
		case err != nil:
			return nil, err
		}
	}
}

func byteSize(n int) string {
	if n%(1<<20) == 0 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%d bytes", n)
}
