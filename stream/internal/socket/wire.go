package socket

import (
	"errors"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	smallRead = bufferSize / 8 // shows that little was waiting
	maxChunks = 16             // read ahead and waiting
)

var errHangUp = errors.New("the venue hung up")

// wire is the bytes of a connection. It notes when they arrive, which dates every
// frame in them and shows that the peer is alive. While they come faster than they
// are decoded, another goroutine reads ahead, so that the decoder makes no system call.
type wire struct {
	source    io.ReadCloser
	opened    time.Time
	heard     atomic.Int64 // the last read, as time since opened
	pauses    *pauseWatch
	spareCore bool
	stopped   chan struct{}
	helper    sync.WaitGroup

	// Owned by the reading goroutine.
	readAt time.Time
	streak int         // bytes since a small read
	ahead  chan *chunk // set during a backlog
	chunk  *chunk      // partly read
}

// chunk is the result of one read ahead.
type chunk struct {
	rest   []byte
	at     time.Time
	err    error
	last   bool // the backlog is over
	buffer []byte
}

var chunkPool = sync.Pool{New: func() any { return &chunk{buffer: make([]byte, bufferSize)} }}

func newWire(source io.ReadCloser, maxPause time.Duration) *wire {
	return &wire{
		source: source, opened: time.Now(), pauses: watchPauses(maxPause, func() { _ = source.Close() }),
		spareCore: runtime.GOMAXPROCS(0) > 1, stopped: make(chan struct{}),
	}
}

// stop ends the reading ahead, once the source is closed too.
func (w *wire) stop() {
	w.pauses.stop()
	close(w.stopped)
}

func (w *wire) lastHeard() time.Time { return w.opened.Add(time.Duration(w.heard.Load())) }

func (w *wire) Read(p []byte) (int, error) {
	if w.ahead != nil {
		return w.readChunk(p)
	}
	n, at, err := w.receive(p)
	w.date(at)
	w.streak += n
	if n < min(len(p), smallRead) || err != nil {
		w.streak = 0
	}
	if w.spareCore && w.streak >= bufferSize {
		ahead := make(chan *chunk, maxChunks)
		w.ahead, w.streak = ahead, 0
		w.helper.Go(func() { w.readAhead(ahead) })
	}
	return n, err
}

func (w *wire) date(at time.Time) {
	if at.After(w.readAt) {
		w.readAt = at
	}
}

func (w *wire) receive(p []byte) (int, time.Time, error) {
	n, err := w.source.Read(p)
	now := time.Now()
	if w.pauses.pausedBy(now) {
		return 0, now, errPaused
	}
	w.heard.Store(int64(now.Sub(w.opened)))
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errHangUp // the library would take it for the end of a message
	}
	return n, now, err
}

func (w *wire) readAhead(ahead chan<- *chunk) {
	defer close(ahead)
	for last := false; !last; {
		c, _ := chunkPool.Get().(*chunk)
		n, at, err := w.receive(c.buffer)
		caughtUp := n < smallRead && len(ahead) == 0
		last = caughtUp || err != nil
		c.rest, c.at, c.err, c.last = c.buffer[:n], at, err, last
		select {
		case ahead <- c:
		case <-w.stopped:
			return
		}
	}
}

func (w *wire) readChunk(p []byte) (int, error) {
	if w.chunk == nil {
		w.chunk = <-w.ahead
	}
	c := w.chunk
	if c == nil {
		return 0, net.ErrClosed // for good, since a chunk may be lost
	}
	n := copy(p, c.rest)
	c.rest = c.rest[n:]
	w.date(c.at)
	if len(c.rest) > 0 {
		return n, nil
	}
	err := c.err
	if c.last {
		w.ahead = nil
	}
	w.chunk = nil
	chunkPool.Put(c)
	return n, err
}
