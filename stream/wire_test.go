package stream

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

// bursty gives its bytes in runs of large and of small reads.
type bursty struct {
	rest  []byte
	reads int
}

func (b *bursty) Read(p []byte) (n int, err error) {
	if b.reads++; b.reads%40 >= 10 {
		p = p[:min(len(p), 100)]
	}
	n = copy(p, b.rest)
	if b.rest = b.rest[n:]; len(b.rest) == 0 {
		err = io.EOF
	}
	return n, err
}

func TestReadingAheadKeepsEveryByteOrEndsInAnError(t *testing.T) {
	t.Parallel()
	sent := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	for _, wantErr := range []error{errHangUp, net.ErrClosed} {
		var helpers sync.WaitGroup
		done := make(chan struct{})
		w := &wire{source: &bursty{rest: sent}, helpers: &helpers, done: done}
		var got []byte
		var err error
		readAhead := false
		for buffer := make([]byte, 50000); err == nil; {
			var n int
			n, err = w.Read(buffer)
			got = append(got, buffer[:n]...)
			if !readAhead && w.backlogged() {
				if readAhead = true; errors.Is(wantErr, net.ErrClosed) {
					close(done)
					helpers.Wait()
				}
			}
		}
		helpers.Wait()
		if whole := len(got) == len(sent); !readAhead || !errors.Is(err, wantErr) || !bytes.HasPrefix(sent, got) || whole != errors.Is(err, errHangUp) {
			t.Errorf("got %d bytes and %v, want %v", len(got), err, wantErr)
		}
	}
}
