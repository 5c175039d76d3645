package pipeline

import (
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
)

const (
	// A batch is full at either size, which is some tens of microseconds of decoding.
	batchFrames = 256
	batchBytes  = 32 << 10

	maxFrameBytes = 1 << 20 // a larger frame would stay in the pool
)

// Batch is decoded frames of market data, with their parts end to end.
type Batch struct {
	frames []entry
	parts  feed.Frame
	levels []feeds.Level
	size   int // of the frames, with or without their Data
	next   int
	view   feed.Frame // of the frame being committed
	_      [64]byte   // two cores write to neighbouring batches
}

// entry has the length of each of a frame's parts.
type entry struct {
	channel, wildcard                               string
	at                                              time.Time
	clockOffset                                     time.Duration
	data, tickers, quotes, trades, updates, candles int32
	replayed, noData                                bool
}

// The pool gives batches back to the heap once bursts stop.
var batchPool = sync.Pool{New: func() any { return &Batch{frames: make([]entry, 0, batchFrames)} }}

func newBatch() *Batch {
	b, _ := batchPool.Get().(*Batch)
	// Clearing takes the memory back from the other core in bulk, not a line at a time.
	clear(b.frames)
	clear(b.levels)
	clear(b.parts.Tickers)
	clear(b.parts.Trades)
	clear(b.parts.Updates)
	empty(&b.parts)
	b.frames, b.levels, b.size = b.frames[:0], b.levels[:0], 0
	return b
}

func empty(f *feed.Frame) {
	f.Data, f.Tickers, f.Quotes = f.Data[:0], f.Tickers[:0], f.Quotes[:0]
	f.Trades, f.Updates, f.Candles = f.Trades[:0], f.Updates[:0], f.Candles[:0]
}

// Fits reports whether a batch can hold all that f says.
func Fits(f *feed.Frame) bool {
	isMarketData := f.Channel != "" && f.Err == nil && f.OtherEvents() == 0
	return isMarketData && len(f.Data) <= maxFrameBytes
}

// add copies f into a batch that is not full.
func (b *Batch) add(f *feed.Frame, withData bool) {
	b.frames = b.frames[:len(b.frames)+1]
	e, p := &b.frames[len(b.frames)-1], &b.parts
	e.channel, e.wildcard, e.replayed = f.Channel, f.Wildcard, f.Replayed
	e.at, e.clockOffset = f.At, f.ClockOffset
	e.noData, e.data = f.NoData || !withData, 0
	if withData {
		e.data = stow(&p.Data, f.Data)
	}
	b.size += len(f.Data)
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

func (b *Batch) full() bool { return len(b.frames) == batchFrames || b.size >= batchBytes }

func (b *Batch) rewind() {
	b.next, b.view = 0, b.parts
	empty(&b.view)
}

// Next returns the next frame, which is valid until the following call, or nil.
func (b *Batch) Next() *feed.Frame {
	if b.next == len(b.frames) {
		return nil
	}
	e, f := &b.frames[b.next], &b.view
	b.next++
	f.Channel, f.Wildcard, f.Replayed, f.NoData = e.channel, e.wildcard, e.replayed, e.noData
	f.At, f.ClockOffset = e.at, e.clockOffset
	unstow(&f.Data, e.data)
	unstow(&f.Tickers, e.tickers)
	unstow(&f.Quotes, e.quotes)
	unstow(&f.Trades, e.trades)
	unstow(&f.Updates, e.updates)
	unstow(&f.Candles, e.candles)
	return f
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
