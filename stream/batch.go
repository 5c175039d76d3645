package stream

import (
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// A batch is full at either size, which is some tens of microseconds of decoding.
const (
	batchFrames = 128
	batchBytes  = 16 << 10
)

// batch is decoded frames of market data, with their parts end to end.
type batch struct {
	frames []batchedFrame
	parts  Frame
	levels []feeds.Level
	view   Frame    // of the frame being committed
	_      [64]byte // two cores write to neighbouring batches
}

// batchedFrame has the length of each of a frame's parts.
type batchedFrame struct {
	channel, wildcard                               string
	at                                              time.Time
	data, tickers, quotes, trades, updates, candles int32
	replayed                                        bool
}

// The pool gives batches back to the heap once bursts stop.
var batchPool = sync.Pool{New: func() any { return &batch{frames: make([]batchedFrame, 0, batchFrames)} }}

func newBatch() *batch {
	b, _ := batchPool.Get().(*batch)
	// Clearing takes the memory back from the other core in bulk, not a line at a time.
	clear(b.frames)
	clear(b.levels)
	clear(b.parts.Tickers)
	clear(b.parts.Trades)
	clear(b.parts.Updates)
	b.parts.reset()
	b.frames, b.levels = b.frames[:0], b.levels[:0]
	return b
}

// batchable reports whether a batch can hold all that f says.
func batchable(f *Frame) bool {
	return f.Channel != "" && f.Ack == nil && f.Reply == nil && !f.Shutdown && len(f.data) <= keptBuffer &&
		f.events() == len(f.Tickers)+len(f.Quotes)+len(f.Trades)+len(f.Updates)+len(f.Candles)
}

// add copies f into a batch that is not full.
func (b *batch) add(f *Frame, at time.Time) {
	b.frames = b.frames[:len(b.frames)+1]
	e, p := &b.frames[len(b.frames)-1], &b.parts
	e.channel, e.wildcard, e.at, e.replayed = f.Channel, f.Wildcard, at, f.Replayed
	e.data = stow(&p.data, f.data)
	e.tickers = stow(&p.Tickers, f.Tickers)
	e.quotes = stow(&p.Quotes, f.Quotes)
	e.trades = stow(&p.Trades, f.Trades)
	e.updates = stow(&p.Updates, f.Updates)
	e.candles = stow(&p.Candles, f.Candles)
	for i := len(p.Updates) - len(f.Updates); i < len(p.Updates); i++ {
		u, start := &p.Updates[i], len(b.levels)
		b.levels = append(append(b.levels, u.Bids...), u.Asks...)
		u.Bids, u.Asks = b.levels[start:start+len(u.Bids)], b.levels[start+len(u.Bids):]
	}
}

func (b *batch) full() bool { return len(b.frames) == batchFrames || len(b.parts.data) >= batchBytes }

// commit passes on each frame, and then releases the batch.
func (b *batch) commit(to func(*Frame, time.Time)) {
	f := &b.view
	*f = b.parts
	f.reset()
	for i := range b.frames {
		e := &b.frames[i]
		f.Channel, f.Wildcard, f.Replayed = e.channel, e.wildcard, e.replayed
		unstow(&f.data, e.data)
		unstow(&f.Tickers, e.tickers)
		unstow(&f.Quotes, e.quotes)
		unstow(&f.Trades, e.trades)
		unstow(&f.Updates, e.updates)
		unstow(&f.Candles, e.candles)
		to(f, e.at)
	}
	batchPool.Put(b)
}

func stow[T any](all *[]T, part []T) int32 {
	if len(part) > 0 {
		*all = append(*all, part...)
	}
	return int32(len(part))
}

// unstow moves on from one frame's part to the next's, which follows it in memory.
func unstow[T any](part *[]T, n int32) {
	if len(*part) > 0 || n > 0 {
		*part = (*part)[len(*part):][:n]
	}
}
