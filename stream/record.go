package stream

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

// Recorder stores one Client's traffic for a Recording to play: data frames,
// the REST replies that they need, and connection breaks. It stores no
// credential. It writes in the background, so a slow disk delays no feed.
type Recorder struct {
	writer   *recording.Writer
	reported bool // guarded by Client.mu
}

// CreateRecording records to a new file, readable by its owner only, with gzip
// if its name ends in .gz. It never overwrites a file.
func CreateRecording(path string) (*Recorder, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("stream: %w; a recording never overwrites, so choose another name", err)
	} else if err != nil {
		return nil, fmt.Errorf("stream: %w", err)
	}
	return &Recorder{writer: recording.NewWriter(file, strings.HasSuffix(strings.ToLower(path), ".gz"))}, nil
}

// NewRecorder records to w, uncompressed, and closes it in Close.
func NewRecorder(w io.WriteCloser) *Recorder {
	return &Recorder{writer: recording.NewWriter(w, false)}
}

// Failed is closed when writing fails, as on a full disk. The feeds carry on
// unrecorded, and Close returns the cause.
func (r *Recorder) Failed() <-chan struct{} { return r.writer.Failed }

// Close finishes the recording, and returns an error unless it is whole. Close
// the Client first.
func (r *Recorder) Close() error { return r.writer.Close() }

// record needs mu.
func (c *Client) record(e recording.Entry) {
	r := c.opts.Recorder
	if r == nil || r.reported {
		return
	}
	select {
	case <-r.Failed():
		r.reported = true
		c.log.Error("recording failed", logqueue.Err(r.writer.Err()))
	default:
		r.writer.Add(e)
	}
}
