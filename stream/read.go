package stream

import (
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
	"github.com/pricewatch/pricewatch/stream/internal/pipeline"
	"github.com/pricewatch/pricewatch/stream/internal/session"
)

// decoder turns one connection's messages into frames for the hub. It takes no lock.
type decoder struct {
	decode  Decoder
	secrets text.Secrets
	venue   Frame // as the venue's decoder filled it in
	frame   feed.Frame
}

// read returns a frame that is valid until the next call.
func (d *decoder) read(data []byte, at time.Time) *feed.Frame {
	v, f := &d.venue, &d.frame
	v.reset()
	err := d.decode(data, v)
	f.Channel, f.Wildcard, f.Replayed, f.Err, f.Data, f.At = v.Channel, v.Wildcard, v.Replayed, nil, data, at
	share(&f.Tickers, &v.Tickers)
	share(&f.Quotes, &v.Quotes)
	share(&f.Trades, &v.Trades)
	share(&f.Updates, &v.Updates)
	share(&f.Candles, &v.Candles)
	share(&f.FundingRates, &v.FundingRates)
	share(&f.Orders, &v.Orders)
	share(&f.Fills, &v.Fills)
	share(&f.Positions, &v.Positions)
	share(&f.Balances, &v.Balances)
	if err != nil {
		f.Err = errors.New(d.secrets.Message(err.Error()))
		if scan.Check(data) != nil {
			f.Channel, f.Wildcard = "", "" // a frame that is not even JSON could be anyone's
		}
	}
	return f
}

// share sets one slice to another. Most are empty in frame after frame, and are left alone.
func share[T any](to, from *[]T) {
	if len(*to) > 0 || len(*from) > 0 {
		*to = *from
	}
}

// reader carries one connection's frames from its socket to the hub.
type reader struct {
	client *Client
	conn   *session.Conn
	source *feed.Conn
}

// read decodes and commits each frame until the socket fails.
func (c *Client) read(conn *session.Conn, decode Decoder) error {
	r := &reader{client: c, conn: conn}
	c.mu.Lock()
	r.source = c.hub.Open(conn.ID(), feed.Reader{Secrets: conn.Secrets(), Early: conn.Early}, time.Now())
	c.mu.Unlock()

	err := r.run(&decoder{decode: decode, secrets: conn.Secrets()})

	c.mu.Lock()
	defer c.mu.Unlock()
	c.hub.Close(r.source)
	return err
}

func (r *reader) run(d *decoder) error {
	p := &pipeline.Pipeline{Commit: r.commitBatch}
	defer p.Close()
	socket, clock, drain := r.conn.Socket(), r.client.spec.Clock, p.Drain
	for {
		data, ok := socket.Buffered()
		if !ok {
			p.Flush()
			var err error
			data, err = socket.Next(drain)
			if err != nil {
				return err
			}
		}
		f := d.read(data, socket.ReceivedAt())
		f.ClockOffset = clock.Offset()
		if p.Busy() || socket.Backlogged() {
			if pipeline.Fits(f) && !d.venue.hasControl() {
				p.Add(f, r.client.needsData.Load())
				continue
			}
			p.Drain()
		}
		r.commit(f, &d.venue)
	}
}

func (r *reader) commit(f *feed.Frame, v *Frame) {
	r.client.mu.Lock()
	r.take(f)
	if f.Err == nil && v.hasControl() {
		r.conn.Control((*session.Ack)(v.Ack), v.Reply, v.Shutdown, f.At)
	}
	r.unlock()
}

func (r *reader) commitBatch(b *pipeline.Batch) {
	c := r.client
	c.mu.Lock()
	for f := b.Next(); f != nil; f = b.Next() {
		r.take(f)
		if c.meter.Behind || len(c.meter.Full) > 0 {
			r.unlock()
			c.mu.Lock()
		}
	}
	r.unlock()
}

func (r *reader) take(f *feed.Frame) {
	if f.Channel != "" {
		r.conn.Served()
	}
	r.client.hub.Take(r.source, f)
}

// unlock also yields to the consumers that are behind, which is far cheaper than
// queueing for them. For a blocking one that is full, it waits until there is room.
func (r *reader) unlock() {
	c := r.client
	behind, full := c.meter.Behind, c.meter.Full
	c.mu.Unlock()
	if len(full) > 0 {
		r.conn.Hold(func(ctx context.Context) {
			for _, box := range full {
				box.AwaitRoom(ctx)
			}
		})
	} else if behind {
		runtime.Gosched()
	}
}
