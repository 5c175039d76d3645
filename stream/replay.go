package stream

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
)

// Errors of a Recording, for errors.Is.
var (
	// ErrNotRecording means a foreign or damaged file, or a newer format.
	ErrNotRecording = recording.ErrFormat
	// ErrTruncated means that the file ends early. All before the cut was played.
	ErrTruncated = recording.ErrTruncated
)

// Recording is what a Recorder wrote, ready to play once.
type Recording struct {
	reader *recording.Reader
}

// OpenRecording reads the start of a recording, gzipped or not.
func OpenRecording(r io.Reader) (*Recording, error) {
	reader, err := recording.NewReader(r)
	if err != nil {
		return nil, err
	}
	return &Recording{reader}, nil
}

// Venue returns the name of the venue that was recorded.
func (r *Recording) Venue() string { return r.reader.Venue }

// Play passes the frames through the venue's decoders and the same checks as
// when they were live, and calls handle with every event of every subscription,
// in order and with its recorded receive time. It uses no network.
//
// speed is 1 for the recorded pace, more for faster, and 0 for no waits. Play
// stops at the first error from handle, and returns it.
func (r *Recording) Play(ctx context.Context, venue Venue, speed float64, handle func(feeds.Event) error) error {
	var spec Spec
	if venue != nil {
		spec = venue.Spec()
	}
	if spec.Name != r.Venue() || spec.Route == nil {
		return fmt.Errorf("stream: %w: the recording is of %.40q, and not of %q", feeds.ErrConfig, r.Venue(), spec.Name)
	}
	p, pacer := newPlayer(&spec, handle), recording.Pacer{Speed: speed}
	for p.stopped == nil {
		entry, err := r.reader.Next()
		if err != nil || !p.continuesTopic(&entry) {
			p.startTopic()
		}
		if err == nil && p.stopped == nil {
			err = pacer.Wait(ctx, entry.At)
		}
		if errors.Is(err, io.EOF) || p.stopped != nil {
			break
		}
		if err != nil {
			return err
		}
		if err := p.play(&entry); err != nil {
			return fmt.Errorf("%w: a %.20q entry: %w", ErrNotRecording, entry.Type, err)
		}
	}
	return p.stopped
}
