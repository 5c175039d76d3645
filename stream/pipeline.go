package stream

import (
	"sync"
	"sync/atomic"
	"time"
)

const maxBatches = 16 // decoded and waiting; then the socket is not read

// pipeline lets a reader that is behind its socket use a second core: it goes on
// decoding while another goroutine commits. A reader that keeps up commits each
// frame itself, which is sooner. Either way, frames are committed in order and
// one at a time.
//
// Its methods belong to the reader.
type pipeline struct {
	commit  func(*Frame, time.Time)
	open    *batch
	batches chan *batch
	pending atomic.Int32   // batches flushed and not yet committed
	idle    sync.WaitGroup // counts the same
	running sync.WaitGroup
}

// busy reports whether any frame is yet to be committed.
func (p *pipeline) busy() bool { return p.open != nil || p.pending.Load() > 0 }

func (p *pipeline) add(f *Frame, at time.Time) {
	if p.open == nil {
		p.open = newBatch()
	}
	if p.open.add(f, at); p.open.full() {
		p.flush()
	}
}

// flush passes on what has been added.
func (p *pipeline) flush() {
	if p.open == nil {
		return
	}
	if p.batches == nil {
		p.batches = make(chan *batch, maxBatches)
		p.running.Go(p.run)
	}
	p.pending.Add(1)
	p.idle.Add(1)
	p.batches <- p.open
	p.open = nil
}

func (p *pipeline) run() {
	for b := range p.batches {
		b.commit(p.commit)
		p.pending.Add(-1)
		p.idle.Done()
	}
}

// drain returns when all that has been added is committed.
func (p *pipeline) drain() {
	if p.idle.Wait(); p.open != nil {
		p.open.commit(p.commit)
		p.open = nil
	}
}

func (p *pipeline) close() {
	if p.drain(); p.batches != nil {
		close(p.batches)
		p.running.Wait()
	}
}
