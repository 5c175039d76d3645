package recording

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

const maxBacklog = 128 << 20

// Writer writes entries in the background, so that a slow disk never delays a
// feed. It flushes whenever it has caught up, so a kill loses little.
type Writer struct {
	Failed chan struct{} // closed at the first error

	wake, done chan struct{}

	mu      sync.Mutex // guards the fields below
	venue   string
	queue   []Entry
	backlog int
	closed  bool
	err     error
}

// NewWriter takes over w, and closes it in Close.
func NewWriter(w io.WriteCloser, compress bool) *Writer {
	r := &Writer{Failed: make(chan struct{}), wake: make(chan struct{}, 1), done: make(chan struct{})}
	go r.run(w, compress)
	return r
}

// Claim names the venue. It reports false if one was named before.
func (r *Writer) Claim(venue string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	first := r.venue == "" && !r.closed
	if first {
		r.venue = venue
		r.signal()
	}
	return first
}

// Add queues a copy of e.
func (r *Writer) Add(e Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.backlog += len(e.Data) + 256; r.backlog > maxBacklog {
		r.fail(errors.New("the disk is more than 128 MiB behind the feed; record to a faster one"))
	}
	if r.err == nil && !r.closed {
		e.Data = bytes.Clone(e.Data)
		r.queue = append(r.queue, e)
		r.signal()
	}
}

// Close ends the recording and returns Err.
func (r *Writer) Close() error {
	r.mu.Lock()
	if !r.closed && r.err == nil {
		r.queue = append(r.queue, Entry{Type: End, At: time.Now()})
	}
	r.closed = true
	r.signal()
	r.mu.Unlock()
	<-r.done
	return r.Err()
}

// Err returns why the recording is incomplete, or nil.
func (r *Writer) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}

func (r *Writer) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *Writer) fail(err error) {
	if err != nil && r.err == nil {
		r.err = fmt.Errorf("recording stopped: %w", err)
		close(r.Failed)
	}
}

func (r *Writer) run(file io.WriteCloser, compress bool) {
	defer close(r.done)
	buffer := bufio.NewWriterSize(file, 64<<10)
	enc, flush, finish := json.NewEncoder(buffer), buffer.Flush, buffer.Flush
	if compress {
		zip := gzip.NewWriter(buffer)
		enc = json.NewEncoder(zip)
		flush = func() error { return cmp.Or(zip.Flush(), buffer.Flush()) }
		finish = func() error { return cmp.Or(zip.Close(), buffer.Flush()) }
	}
	enc.SetEscapeHTML(false)

	var err error
	for started, closed := false, false; !closed; {
		<-r.wake
		r.mu.Lock()
		batch, venue := r.queue, r.venue
		r.queue, r.backlog, closed = nil, 0, r.closed
		r.mu.Unlock()

		if !started {
			started, err = true, enc.Encode(header{formatName, version, venue})
		}
		for i := 0; i < len(batch) && err == nil; i++ {
			err = batch[i].encode(enc)
		}
		if err = cmp.Or(err, flush()); closed {
			err = cmp.Or(err, finish(), file.Close())
		}
		r.mu.Lock()
		r.fail(err)
		r.mu.Unlock()
	}
}
