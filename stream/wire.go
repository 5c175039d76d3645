package stream

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	smallRead = socketBuffer / 8 // shows that little was waiting
	maxChunks = 4                // read ahead and waiting
)

var errHangUp = errors.New("the venue hung up")

// wire is the bytes of a connection. It notes when they arrive, which dates every
// frame in them and shows that the peer is alive. While they come faster than they
// are decoded, another goroutine reads ahead, so that the decoder makes no system call.
type wire struct {
	source io.Reader
	opened time.Time
	heard  atomic.Int64 // the last read, as time since opened

	// Set before the first read, if there is a core to spare.
	helpers *sync.WaitGroup
	done    <-chan struct{}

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

var chunkPool = sync.Pool{New: func() any { return &chunk{buffer: make([]byte, socketBuffer)} }}

func (w *wire) lastHeard() time.Time { return w.opened.Add(time.Duration(w.heard.Load())) }

func (w *wire) backlogged() bool { return w.ahead != nil }

func (w *wire) Read(p []byte) (n int, err error) {
	if w.backlogged() {
		return w.readChunk(p)
	}
	n, w.readAt, err = w.receive(p)
	if w.streak += n; n < min(len(p), smallRead) || err != nil || w.helpers == nil {
		w.streak = 0
	} else if w.streak >= socketBuffer {
		ahead := make(chan *chunk, maxChunks)
		w.ahead, w.streak = ahead, 0
		w.helpers.Go(func() { w.readAhead(ahead) })
	}
	return n, err
}

func (w *wire) receive(p []byte) (int, time.Time, error) {
	n, err := w.source.Read(p)
	now := time.Now()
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
		last = err != nil || n < smallRead && len(ahead) == 0
		c.rest, c.at, c.err, c.last = c.buffer[:n], at, err, last
		select {
		case ahead <- c:
		case <-w.done:
			return
		}
	}
}

func (w *wire) readChunk(p []byte) (n int, err error) {
	if w.chunk == nil {
		if w.chunk = <-w.ahead; w.chunk == nil {
			return 0, net.ErrClosed // for good, since a chunk may be lost
		}
	}
	c := w.chunk
	n = copy(p, c.rest)
	if w.readAt, c.rest = c.at, c.rest[n:]; len(c.rest) == 0 {
		if w.chunk, err = nil, c.err; c.last {
			w.ahead = nil
		}
		chunkPool.Put(c)
	}
	return n, err
}
