package session

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream/internal/socket"
)

const (
	// extraTries is how often what has worked is tried again before a refusal is final.
	extraTries = 5
	// maxCorrections bounds the refusals in a row that a new timestamp excuses.
	maxCorrections = 3
	// sharedTries is how often a first refusal is blamed on another process that signed in the same second.
	sharedTries = 2
)

// refusal gives the meaning of an answer that is no upgrade.
func (c *Conn) refusal(answer socket.Answer) error {
	failure := web.Failure(&http.Response{StatusCode: answer.Status, Header: answer.Header}, answer.Body, c.Explain)
	if failure == nil {
		return &feeds.VenueError{Err: feeds.ErrBadReply, Status: answer.Status, Message: "no upgrade", Remedy: "check the URL"}
	}
	unexplained := errors.Is(failure, feeds.ErrRefused)
	signedUpgrade := c.signed && c.endpoint.Signer != nil
	aboutKeys := answer.Status == http.StatusForbidden || answer.Status == http.StatusBadRequest && c.private
	switch {
	case c.signed && c.trustedAtDial && isGatewayPage(answer):
		failure.Err = feeds.ErrUnavailable
	case unexplained && signedUpgrade && aboutKeys:
		failure.Err = auth.ErrRefused
	case unexplained:
		failure.Remedy = cmp.Or(failure.Remedy, "check the URL and the topic")
	}
	return failure
}

// isGatewayPage reports whether a refusal seems to come from a CDN or a firewall, and not from the venue.
func isGatewayPage(answer socket.Answer) bool {
	switch answer.Status {
	case http.StatusUnauthorized:
		return bytes.HasPrefix(bytes.TrimSpace(answer.Body), []byte("<"))
	case http.StatusForbidden, http.StatusBadRequest:
		return scan.Check(answer.Body) != nil
	}
	return false
}

// worked reports whether an open connection that ends with err was of any use.
// A venue may accept an upgrade, and only then refuse its key.
func (c *Conn) worked(err error, now time.Time) bool {
	return c.served || !errors.Is(err, auth.ErrRefused) || now.Sub(c.openAt) > c.Timeout
}

// excused reports whether a refusal may be only the timestamp's fault, which the next dial corrects.
func (s *session) excused(c *Conn, err error) bool {
	refused := errors.Is(err, auth.ErrRefused) || errors.Is(err, feeds.ErrRefused)
	wrongTime := refused && c.clockMoved() || !refused && errors.Is(err, auth.ErrTimestamp)
	mayShareTick := c.endpoint.Tick >= time.Second && !s.trusted() && s.corrections < sharedTries
	sharedTick := mayShareTick && errors.Is(err, auth.ErrRefused)
	if !c.signed || !wrongTime && !sharedTick {
		return false
	}
	s.corrections++
	return s.corrections <= maxCorrections
}

// final reports whether err ends the group's channels. Nothing does while
// another of its connections is open.
func (s *session) final(err error) bool {
	switch {
	case slices.ContainsFunc(s.sessions, (*session).isOpen):
		s.refusals = 0
		return false
	case reconnect.IsPermanent(err):
		return true
	case errors.Is(err, auth.ErrRefused), errors.Is(err, auth.ErrUnusable):
		s.refusals++
		return !s.trusted() && !s.worked || s.refusals > extraTries
	case web.IsRegionalBlock(err):
		s.refusals++
		return !s.worked || s.refusals > extraTries
	}
	return !s.worked && isWrongAddress(err)
}

// isWrongAddress reports the errors that mean a wrong address at first, but only a bad moment once it has worked.
func isWrongAddress(err error) bool {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return true
	}
	return errors.Is(err, feeds.ErrRefused) || errors.Is(err, feeds.ErrUnknownSymbol) || errors.Is(err, feeds.ErrConfig)
}
