package recording_test

import (
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/pricewatch/pricewatch/internal/recording"
)

const header = `{"format":"pricewatch-recording","version":1,"venue":"binance"}` + "\n"

// endless reads as one line that never ends.
type endless struct{}

func (endless) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func TestAnEndlessLineCostsLittleMoreThanTheLimit(t *testing.T) {
	r, err := recording.NewReader(io.MultiReader(strings.NewReader(header), io.LimitReader(endless{}, 2*recording.MaxLine)))
	if err != nil {
		t.Fatal(err)
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err = r.Next()
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, recording.ErrFormat) || used > recording.MaxLine+8<<20 {
		t.Errorf("got %v after allocating %d MiB", err, used>>20)
	}
}

func TestLongAndShortLinesAreReadWhole(t *testing.T) {
	frames := []string{strings.Repeat("0123456789", 20000), "short", strings.Repeat("abc", 30000)}
	file := header
	for _, frame := range frames {
		file += `{"type":"frame","at":"2027-01-15T08:00:00Z","data":"` + frame + "\"}\n"
	}
	r, err := recording.NewReader(strings.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range frames {
		if entry, err := r.Next(); err != nil || string(entry.Data) != want {
			t.Errorf("got %d bytes and %v, want %d bytes", len(entry.Data), err, len(want))
		}
	}
}
