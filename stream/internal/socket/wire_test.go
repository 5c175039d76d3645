package socket

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"
)

// bursty gives its bytes in runs of large and of small reads.
type bursty struct {
	*bytes.Reader
	reads int
}

func (b *bursty) Read(p []byte) (int, error) {
	b.reads++
	if b.reads%40 >= 10 {
		p = p[:min(len(p), 100)]
	}
	return b.Reader.Read(p)
}

func newBurstyWire() (w *wire, sent []byte) {
	sent = make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	w = newWire(io.NopCloser(&bursty{Reader: bytes.NewReader(sent)}), time.Hour)
	w.spareCore = true
	return w, sent
}

// readUntilBacklogged returns what it read.
func readUntilBacklogged(t *testing.T, w *wire) (got []byte) {
	t.Helper()
	buffer := make([]byte, 50000)
	for w.ahead == nil {
		n, err := w.Read(buffer)
		if err != nil {
			t.Fatalf("it never read ahead: %v", err)
		}
		got = append(got, buffer[:n]...)
	}
	return got
}

func TestReadingAheadKeepsEveryByte(t *testing.T) {
	w, sent := newBurstyWire()
	defer w.stop()
	got := readUntilBacklogged(t, w)
	rest, err := io.ReadAll(w)
	if !errors.Is(err, errHangUp) || !bytes.Equal(append(got, rest...), sent) {
		t.Errorf("got %d of %d bytes, and %v", len(got)+len(rest), len(sent), err)
	}
}

func TestReadingAheadThatIsStoppedEndsInAnErrorAndNoHole(t *testing.T) {
	w, sent := newBurstyWire()
	got := readUntilBacklogged(t, w)
	w.stop()
	w.helper.Wait()
	rest, err := io.ReadAll(w)
	if !errors.Is(err, net.ErrClosed) || !bytes.HasPrefix(sent, append(got, rest...)) {
		t.Errorf("got %d bytes and %v", len(got)+len(rest), err)
	}
}
