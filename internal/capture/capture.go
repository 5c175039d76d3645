// Package capture reads the recording of real Binance traffic that some tests
// and a benchmark use. It is examples/spot/btcusdt_20240808.gz of the hftbacktest
// project (MIT), which is not kept in this repository.
package capture

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
)

// ErrUnset means that there is no capture to read.
var ErrUnset = errors.New("PRICEWATCH_CAPTURES does not name the folder that holds binance-spot-btcusdt-20240808.gz")

// Capture is six minutes of BTCUSDT's depth, bookTicker and trade streams.
type Capture struct {
	Frames   [][]byte
	Snapshot []byte // the REST depth reply that joins them
}

// Load reads the capture from the folder that PRICEWATCH_CAPTURES names.
func Load() (c Capture, _ error) {
	folder := os.Getenv("PRICEWATCH_CAPTURES")
	if folder == "" {
		return c, ErrUnset
	}
	file, err := os.Open(filepath.Join(folder, "binance-spot-btcusdt-20240808.gz"))
	if err != nil {
		return c, err
	}
	defer file.Close()
	zip, err := gzip.NewReader(file)
	if err != nil {
		return c, err
	}
	data, err := io.ReadAll(zip)
	for line := range bytes.Lines(data) {
		if _, frame, _ := bytes.Cut(bytes.TrimSpace(line), []byte(" ")); bytes.HasPrefix(frame, []byte(`{"stream"`)) {
			c.Frames = append(c.Frames, frame)
		} else {
			c.Snapshot = frame
		}
	}
	return c, err
}

// Stream returns the frames of one stream, such as "btcusdt@trade".
func (c Capture) Stream(name string) (frames [][]byte) {
	for _, frame := range c.Frames {
		if bytes.HasPrefix(frame, []byte(`{"stream":"`+name+`"`)) {
			frames = append(frames, frame)
		}
	}
	return frames
}
