// Package reconnect decides when to try again: jittered backoff that never
// gives up, permanent against passing errors, and Retry-After.
package reconnect

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v4"
)

// Policy shapes the waits. Its zero value is right for production.
type Policy struct {
	// Initial is the first wait, 250ms if zero. Each further wait doubles, and
	// is drawn from within half of its length either way.
	Initial time.Duration
	// Max bounds every wait, jitter included. It is 30s if zero.
	Max time.Duration
	// Healthy is the uptime after which waits start again from Initial. It is 30s if zero.
	Healthy time.Duration
}

// Backoff yields the waits of one connection. It is not safe for concurrent use.
type Backoff struct {
	healthy time.Duration
	waits   *backoff.ExponentialBackOff
}

// New returns a Backoff at its first wait. Negative durations count as zero.
func New(p Policy) *Backoff {
	initial := cmp.Or(max(p.Initial, 0), 250*time.Millisecond)
	// The library adds jitter after its cap, so the cap leaves room for it.
	limit := cmp.Or(max(p.Max, 0), 30*time.Second) / 3 * 2
	return &Backoff{
		healthy: cmp.Or(max(p.Healthy, 0), 30*time.Second),
		waits: backoff.NewExponentialBackOff(
			backoff.WithInitialInterval(min(initial, limit)),
			backoff.WithMaxInterval(limit),
			backoff.WithMultiplier(2),
			backoff.WithRandomizationFactor(0.5),
			backoff.WithMaxElapsedTime(0),
		),
	}
}

// Next returns the wait after an attempt that stayed up for uptime, which is
// zero if it never connected. The wait is never zero.
func (b *Backoff) Next(uptime time.Duration) time.Duration {
	if uptime >= b.healthy {
		b.waits.Reset()
	}
	return max(b.waits.NextBackOff(), time.Microsecond)
}

// Sleep waits for d, or returns the context's error if it ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}

// Permanent marks err as one that no retry can cure. Any other error is passing.
func Permanent(err error) error { return backoff.Permanent(err) }

// IsPermanent reports whether err or an error that it wraps was marked Permanent.
func IsPermanent(err error) bool {
	var permanent *backoff.PermanentError
	return errors.As(err, &permanent)
}

// maxRetryAfter is the longest ban that a supported venue documents.
const maxRetryAfter = 72 * time.Hour

// RetryAfter returns the wait that a reply asks for, up to 72 hours, or zero.
// A date counts from the reply's own Date, so that a wrong local clock does not
// shorten it.
func RetryAfter(h http.Header) time.Duration {
	value := strings.TrimSpace(h.Get("Retry-After"))
	if seconds, err := strconv.ParseFloat(value, 64); err == nil && seconds > 0 {
		return time.Duration(min(seconds, maxRetryAfter.Seconds()) * float64(time.Second))
	}
	until, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(h.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return min(max(until.Sub(now), 0), maxRetryAfter)
}
