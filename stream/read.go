package stream

import (
	"errors"
	"net"
	"runtime"
	"slices"
	"strconv"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/internal/scan"
)

const maxReplies = 64 // waiting to be sent

// read decodes and commits each frame until the socket fails.
func (c *conn) read() error {
	p := &pipeline{commit: func(f *Frame, at time.Time) { c.commit(f, nil, at) }}
	defer p.close()
	s, f, limit := c.socket, new(Frame), c.client.opts.MaxFrameSize
	for {
		data, ok := s.buffered(limit)
		if !ok {
			// A pong vouches for all that came before it, so the library must not see one early.
			var err error
			p.flush()
			if data, err = s.next(limit, p.drain); err != nil {
				return readError(err)
			}
		}
		err := c.interpret(data, f)
		if p.busy() || s.wire.backlogged() {
			if err == nil && batchable(f) {
				p.add(f, s.wire.readAt)
				continue
			}
			p.drain()
		}
		c.commit(f, err, s.wire.readAt)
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

// interpret decodes data into f. It takes no lock.
func (c *conn) interpret(data []byte, f *Frame) error {
	f.reset()
	err := c.decode(data, f)
	if err != nil && scan.Check(data) != nil {
		f.Channel, f.Wildcard = "", "" // a frame that is not even JSON could be anyone's
	}
	f.data = data
	return err
}

// commit hands a decoded frame to its feeds, and lets their consumers catch up.
func (c *conn) commit(f *Frame, err error, now time.Time) {
	if c.ingest(f, err, now) {
		c.letCatchUp()
	}
}

func (c *conn) ingest(f *Frame, err error, now time.Time) (behind bool) {
	client := c.client
	client.mu.Lock()
	defer client.mu.Unlock()
	client.counts.Frames++
	client.behind = client.behind[:0]
	switch {
	case f.Channel != "":
		c.dispatch(f, err, now)
	case err != nil:
		c.recordFrame(f, now)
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
	if behind = len(client.behind) > 0; behind {
		c.behind = append(c.behind[:0], client.behind...)
	}
	return behind
}

// dispatch hands a data frame to the lanes of its channel and of its wildcard.
func (c *conn) dispatch(f *Frame, err error, now time.Time) {
	legs := [2]*leg{c.carrier(f.Channel, f, now)}
	if f.Wildcard != "" && (legs[0] == nil || len(c.legs) > 1) {
		legs[1] = c.carrier(f.Wildcard, f, now)
	}
	if legs == [2]*leg{} {
		return
	}
	c.recordFrame(f, now)
	counted := false
	for _, l := range legs {
		if l == nil {
			continue
		}
		for _, ln := range l.feed.lanes {
			switch {
			case ln.kind == feeds.KindRaw:
				f.raw = append(f.raw[:0], feeds.Raw{Header: feeds.Header{Symbol: f.Channel}, Data: c.secrets.Scrub(f.data)})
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
func (c *conn) carrier(channel string, frame *Frame, now time.Time) *leg {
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
	if frame.events() == 0 && f.lane(feeds.KindRaw) == nil {
		return l // a notice on the channel does not show that its data flows
	}
	l.lastData, l.renewed = now, false
	if f.heard = true; f.silent {
		f.silent, f.silences = false, 0
		f.refresh(now)
	}
	return l
}

func (c *conn) recordFrame(f *Frame, now time.Time) {
	if c.client.opts.Recorder != nil && len(c.legs) > 0 {
		c.client.record(recording.Entry{
			Type: recording.Frame, At: now, Conn: c.id, Channel: string(c.secrets.Scrub([]byte(f.Channel))),
			Wildcard: f.Wildcard, Data: c.secrets.Scrub(f.data),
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

// letCatchUp yields to the consumers that are behind, which is far cheaper than
// queueing for them. For a blocking one that is full, it stops reading until
// there is room. Silence means nothing meanwhile.
func (c *conn) letCatchUp() {
	if runtime.Gosched(); !slices.ContainsFunc(c.behind, waiter.blocks) {
		return
	}
	c.client.mu.Lock()
	c.blockedAt = time.Now()
	c.client.mu.Unlock()
	for _, w := range c.behind {
		w.awaitRoom(c.ctx)
	}
	c.client.mu.Lock()
	c.blockedAt, c.resumedAt = time.Time{}, time.Now()
	c.client.mu.Unlock()
}
