package session

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/stream/internal/socket"
)

// A login frame's long strings are its signature and the like.
var longString = regexp.MustCompile(fmt.Sprintf(`"([^"]{%d,})"`, web.MinSignature))

// dial signs and opens the socket, and returns the login frame if there is one.
// It runs after the backoff wait, so the signature is fresh.
func (c *Conn) dial() (login []byte, err error) {
	ep := c.endpoint
	ctx, cancel := context.WithTimeout(c.ctx, c.Timeout)
	defer cancel()
	u, err := url.Parse(ep.URL)
	if err != nil {
		return nil, fmt.Errorf("%w: the endpoint's URL is malformed", feeds.ErrConfig)
	}
	creds, err := ep.Credentials(ctx, c.private)
	if err != nil {
		return nil, err
	}
	c.signed = !creds.IsZero()

	header := http.Header{"User-Agent": {"pricewatch"}}
	for name, values := range ep.Header {
		header[http.CanonicalHeaderKey(name)] = values
	}
	var signature auth.Signature
	if c.signed && ep.Signer != nil {
		signature, err = ep.Signer.Sign(c.stamp(u, creds))
		signature.Apply(u, header)
	}
	c.secrets = web.Secrets(creds, signature)
	if err != nil {
		return nil, err
	}
	if err := c.upgrade(ctx, u, header); err != nil {
		return nil, err
	}
	if !c.signed || ep.Login == nil {
		return nil, nil
	}
	// The upgrade's Date has corrected the clock by now.
	login, err = ep.Login(c.stamp(u, creds))
	for _, match := range longString.FindAllSubmatch(login, -1) {
		c.secrets = c.secrets.With(string(match[1]))
	}
	return login, err
}

func (c *Conn) stamp(u *url.URL, creds auth.Credentials) auth.Request {
	c.signedOffset, c.signedAt = c.Clock.Offset(), c.Clock.Stamp(creds, c.endpoint.Tick)
	return auth.Request{Method: http.MethodGet, URL: u, Time: c.signedAt, Credentials: creds}
}

// clockMoved reports whether the clock has been corrected since c was signed.
func (c *Conn) clockMoved() bool { return c.Clock.Offset() != c.signedOffset }

func (c *Conn) upgrade(ctx context.Context, u *url.URL, header http.Header) error {
	sent := time.Now()
	s, answer, err := socket.Dial(ctx, socket.Config{
		Transport: c.Transport, URL: u.String(), Header: header, Compression: c.Compression,
		MaxMessage: c.MaxFrameSize, MaxPause: max(c.deadAfter(), time.Second),
	})
	c.socket = s
	if answer.Status == 0 {
		return err
	}
	c.Clock.ObserveHeader(answer.Header, sent)
	if answer.Status == http.StatusSwitchingProtocols {
		return err
	}
	return c.refusal(answer)
}
