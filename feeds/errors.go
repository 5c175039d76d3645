package feeds

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// Classes of failure, for errors.Is. Refused credentials are auth.ErrRefused.
var (
	ErrConfig        = errors.New("invalid settings")
	ErrUnsupported   = errors.New("unsupported topic")
	ErrUnknownSymbol = errors.New("unknown symbol")
	ErrRefused       = errors.New("refused")
	ErrRateLimited   = errors.New("rate limited")
	ErrUnavailable   = errors.New("venue unavailable")
	ErrBadReply      = errors.New("unreadable reply")
	ErrTooLarge      = errors.New("over the size limit")
	ErrBadBook       = errors.New("order book failed a check")
)

// VenueError is a failure that a venue reported. Its text holds no credential
// and no control character.
type VenueError struct {
	Venue      string
	Err        error         // the class, such as ErrRateLimited or auth.ErrRefused
	Status     int           // the HTTP status, or 0 for an error frame
	Code       string        // the venue's own code, if any
	Message    string        // the venue's own words, if any
	Remedy     string        // what to do about it, if known
	RetryAfter time.Duration // the wait that the venue asked for, if any
}

func (e *VenueError) Error() string {
	var b strings.Builder
	if e.Venue != "" {
		b.WriteString(e.Venue + ": ")
	}
	fmt.Fprint(&b, e.Err)
	if e.Status != 0 {
		fmt.Fprintf(&b, ": HTTP %d", e.Status)
	}
	if e.Code != "" {
		b.WriteString(": code " + e.Code)
	}
	if e.Message != "" {
		b.WriteString(": " + e.Message)
	}
	if e.Remedy != "" {
		b.WriteString("; " + e.Remedy)
	}
	return b.String()
}

// Unwrap returns the class.
func (e *VenueError) Unwrap() error { return e.Err }
