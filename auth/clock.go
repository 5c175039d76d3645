package auth

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	// MaxCorrection is the furthest that a Clock follows a venue, either way.
	MaxCorrection = 15 * time.Minute
	// A Date header has whole seconds, so smaller differences mean nothing.
	clockTolerance = 1500 * time.Millisecond
)

// Clock is the local clock corrected to a venue's. Its zero value has no
// correction yet. It is safe for concurrent use.
type Clock struct {
	offset atomic.Int64
	skew   atomic.Int64 // the last difference seen, if it was too large to follow
}

// Now returns the venue's time.
func (c *Clock) Now() time.Time { return time.Now().Add(c.Offset()) }

// Offset returns how far the venue's clock is taken to be ahead of the local one.
func (c *Clock) Offset() time.Duration { return time.Duration(c.offset.Load()) }

// Observe corrects the clock by a time that the venue stated in its reply to a
// request sent at the local time sent.
func (c *Clock) Observe(venue, sent time.Time) {
	flight := time.Since(sent) / 2
	offset := venue.Sub(time.Now().Add(-flight))
	if offset.Abs() > MaxCorrection+clockTolerance {
		c.skew.Store(int64(offset))
		return
	}
	c.skew.Store(0)
	if (offset - c.Offset()).Abs() > clockTolerance+flight {
		if offset.Abs() <= clockTolerance {
			offset = 0
		}
		c.offset.Store(int64(offset))
	}
}

// ObserveHeader is Observe for a reply's Date, unless a cache served the reply.
func (c *Clock) ObserveHeader(h http.Header, sent time.Time) {
	if date, err := http.ParseTime(h.Get("Date")); err == nil && h.Get("Age") == "" {
		c.Observe(date.Add(time.Second/2), sent)
	}
}

// Err returns a *SkewError if the venue's clock was last seen beyond MaxCorrection.
func (c *Clock) Err() error {
	if skew := c.skew.Load(); skew != 0 {
		return &SkewError{Offset: time.Duration(skew)}
	}
	return nil
}

// SkewError reports a local clock that is too far from the venue's to correct.
type SkewError struct {
	Offset time.Duration // how far the venue's clock is ahead
}

func (e *SkewError) Error() string {
	direction := "behind"
	if e.Offset < 0 {
		direction = "ahead of"
	}
	return fmt.Sprintf("clock skew: this clock is %.0fm %s the server's, and at most 15m is corrected; sync it",
		e.Offset.Abs().Minutes(), direction)
}

// Is makes the error an ErrRefused, since it is reported with a refusal.
func (e *SkewError) Is(target error) bool { return target == ErrRefused }
