// Package pipeline lets a reader that is behind its socket use a second core: it
// goes on decoding while another goroutine commits. A reader that keeps up commits
// each frame itself, which is sooner. Either way, frames are committed in order
// and one at a time.
package pipeline

import (
	"sync"
	"sync/atomic"

	"github.com/pricewatch/pricewatch/stream/internal/feed"
)

const maxBatches = 16 // decoded and waiting; then the socket is not read

// Pipeline belongs to one reader.
type Pipeline struct {
	// Commit must take all of a batch's frames, and keep none.
	Commit func(*Batch)

	open    *Batch
	batches chan *Batch
	pending atomic.Int32   // batches flushed and not yet committed
	idle    sync.WaitGroup // counts the same
	running sync.WaitGroup
}

// Busy reports whether any frame is yet to be committed.
func (p *Pipeline) Busy() bool { return p.open != nil || p.pending.Load() > 0 }

// Add copies a frame that Fits, with or without its Data.
func (p *Pipeline) Add(f *feed.Frame, withData bool) {
	if p.open == nil {
		p.open = newBatch()
	}
	p.open.add(f, withData)
	if p.open.full() {
		p.Flush()
	}
}

// Flush passes on what has been added.
func (p *Pipeline) Flush() {
	if p.open == nil {
		return
	}
	if p.batches == nil {
		p.batches = make(chan *Batch, maxBatches)
		p.running.Go(p.run)
	}
	p.pending.Add(1)
	p.idle.Add(1)
	p.batches <- p.open
	p.open = nil
}

func (p *Pipeline) run() {
	for b := range p.batches {
		p.commit(b)
		p.pending.Add(-1)
		p.idle.Done()
	}
}

func (p *Pipeline) commit(b *Batch) {
	b.rewind()
	p.Commit(b)
	batchPool.Put(b)
}

// Drain returns when all that has been added is committed.
func (p *Pipeline) Drain() {
	p.idle.Wait()
	if p.open != nil {
		p.commit(p.open)
		p.open = nil
	}
}

// Close drains the pipeline, and ends its goroutine.
func (p *Pipeline) Close() {
	p.Drain()
	if p.batches != nil {
		close(p.batches)
		p.running.Wait()
	}
}
