package web

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/reconnect"
)

// Explainer reads a venue's error from a reply. It returns nil if the body holds
// none, and may leave the class to be told from the status.
type Explainer = func(status int, body []byte) *feeds.VenueError

// Class returns the class of failure that an HTTP status, or a code modelled on one, stands for.
func Class(status int) error {
	switch {
	case status == http.StatusUnauthorized:
		return auth.ErrRefused
	case status == http.StatusTooManyRequests, status == http.StatusTeapot:
		return feeds.ErrRateLimited
	case status >= 500 && status < 600, status == http.StatusRequestTimeout, status == http.StatusConflict:
		return feeds.ErrUnavailable
	}
	return feeds.ErrRefused
}

const regionalBlock = "this is a regional block: the host does not serve the place that you connect from"

// IsRegionalBlock reports whether err is an answer with status 451.
func IsRegionalBlock(err error) bool {
	e, ok := errors.AsType[*feeds.VenueError](err)
	return ok && e.Status == http.StatusUnavailableForLegalReasons
}

// Failure returns what went wrong in a reply, or nil if it is a success in JSON.
// Status 451 is always feeds.ErrRefused, and explain can only add to its remedy.
func Failure(resp *http.Response, body []byte, explain Explainer) *feeds.VenueError {
	status := resp.StatusCode
	var e *feeds.VenueError
	if explain != nil {
		e = explain(status, body)
	}
	if e == nil {
		e = &feeds.VenueError{Message: string(body)}
		html := bytes.HasPrefix(bytes.TrimSpace(body), []byte("<"))
		if html {
			e.Message = "an HTML page in place of JSON"
		}
		if status/100 == 2 {
			if !html && (len(body) == 0 || scan.Check(body) == nil) {
				return nil
			}
			e.Err, e.Remedy = feeds.ErrBadReply, "check the URL, and whether the venue is under maintenance"
		}
	}
	if status/100 == 3 {
		e.Remedy = "redirects are not followed, so use the final URL"
	}
	if status == http.StatusUnavailableForLegalReasons {
		e.Err = feeds.ErrRefused
		e.Remedy = strings.TrimSuffix(regionalBlock+"; "+e.Remedy, "; ")
	}
	e.Status, e.Err = status, cmp.Or(e.Err, Class(status))
	e.RetryAfter = cmp.Or(reconnect.RetryAfter(resp.Header), untilReset(resp))
	return e
}

// untilReset reads x-ratelimit-reset, the Unix second at which a refused retry fits.
func untilReset(resp *http.Response) time.Duration {
	reset, err := strconv.ParseInt(resp.Header.Get("X-Ratelimit-Reset"), 10, 64)
	if err != nil || resp.StatusCode != http.StatusTooManyRequests {
		return 0
	}
	return reconnect.RetryAfter(http.Header{
		"Retry-After": {time.Unix(reset, 0).UTC().Format(http.TimeFormat)},
		"Date":        resp.Header["Date"],
	})
}

// Secrets returns everything in creds and signature that must not be shown.
func Secrets(creds auth.Credentials, signature auth.Signature) text.Secrets {
	values := []string{creds.Key.Reveal(), creds.Secret.Reveal(), creds.Passphrase.Reveal(), creds.PrivateKey.Reveal()}
	for _, part := range []map[string]auth.Secret{signature.Header, signature.Query} {
		for _, value := range part {
			if len(value.Reveal()) >= MinSignature {
				values = append(values, value.Reveal())
			}
		}
	}
	return text.Secrets{}.With(values...)
}

// MinSignature tells signatures and tokens from timestamps and ids by length.
const MinSignature = 24

// Clean returns err fit to show: named after the venue, with a remedy for
// refused credentials, and with no URL, secret or control character.
func Clean(venue string, err error, secrets text.Secrets) error {
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err
	}
	e, ok := errors.AsType[*feeds.VenueError](err)
	if !ok {
		return &cleaned{venue + ": " + secrets.Message(err.Error()), err}
	}
	out := *e
	out.Venue, out.Code, out.Message = venue, secrets.Message(e.Code), secrets.Message(e.Message)
	switch {
	case out.Remedy != "":
	case errors.Is(e, auth.ErrRefused):
		out.Remedy = "check that the credentials are current, and issued for this URL"
	case errors.Is(e, feeds.ErrRateLimited):
		out.Remedy = "wait, and send fewer requests"
	}
	return &out
}

// cleaned matches its cause under errors.Is, but does not unwrap to its text.
type cleaned struct {
	text  string
	cause error
}

func (c *cleaned) Error() string        { return c.text }
func (c *cleaned) Is(target error) bool { return errors.Is(c.cause, target) }
func (c *cleaned) As(target any) bool   { return errors.As(c.cause, target) }

// WithSkew adds the clock's skew to a refusal of credentials that it may explain.
func WithSkew(err error, clock *auth.Clock) error {
	if skew := clock.Err(); skew != nil && (errors.Is(err, auth.ErrRefused) || errors.Is(err, auth.ErrTimestamp)) {
		return fmt.Errorf("%w; %w", err, skew)
	}
	return err
}
