package stream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/web"
)

var (
	errClosedByVenue = errors.New("closed by the venue")
	// A login frame's long strings are its signature and the like.
	longString = regexp.MustCompile(fmt.Sprintf(`"([^"]{%d,})"`, web.MinSignature))
)

// dial signs and opens the socket, and returns the login frame if there is one.
// It runs after the backoff wait, so the signature is fresh.
func (c *conn) dial(private bool) (login []byte, err error) {
	client, ep := c.client, c.endpoint
	ctx, cancel := context.WithTimeout(c.ctx, client.opts.Timeout)
	defer cancel()
	u, err := url.Parse(ep.URL)
	if err != nil {
		return nil, fmt.Errorf("%w: the endpoint's URL is malformed", feeds.ErrConfig)
	}
	creds, err := client.credentials(ctx, ep, private)
	if err != nil {
		return nil, err
	}
	c.signed = !creds.IsZero()
	stamp := func() auth.Request {
		c.signedOffset, c.signedAt = client.spec.Clock.Offset(), client.spec.Clock.Stamp(creds, ep.Tick)
		return auth.Request{Method: http.MethodGet, URL: u, Time: c.signedAt, Credentials: creds}
	}

	header := http.Header{"User-Agent": {"pricewatch"}}
	for name, values := range ep.Header {
		header[http.CanonicalHeaderKey(name)] = values
	}
	var signature auth.Signature
	if c.signed && ep.Signer != nil {
		signature, err = ep.Signer.Sign(stamp())
		signature.Apply(u, header)
	}
	if c.secrets = web.Secrets(creds, signature); err != nil {
		return nil, err
	}
	if err := c.upgrade(ctx, u, header, private); err != nil {
		return nil, err
	}
	if !c.signed || ep.Login == nil {
		return nil, nil
	}
	// The upgrade's Date has corrected the clock by now.
	login, err = ep.Login(stamp())
	for _, match := range longString.FindAllSubmatch(login, -1) {
		c.secrets = c.secrets.With(string(match[1]))
	}
	return login, err
}

// credentials asks the source on an endpoint's behalf. It returns none if they
// are not needed and there are none.
func (c *Client) credentials(ctx context.Context, ep *Endpoint, private bool) (auth.Credentials, error) {
	if ep.Signer == nil && ep.Login == nil {
		return auth.Credentials{}, nil
	}
	creds, err := web.Ask(ctx, c.spec.Credentials)
	if err != nil || creds.IsZero() && !private {
		return auth.Credentials{}, err
	}
	if err := creds.Require(ep.Needs...); err != nil {
		return auth.Credentials{}, err
	}
	if u, err := url.Parse(ep.URL); err == nil && !c.spec.Network.AllowPlaintext {
		return creds, auth.RequireEncryption(u)
	}
	return creds, nil
}

func (c *conn) upgrade(ctx context.Context, u *url.URL, header http.Header, private bool) error {
	client := c.client
	s := &socket{base: client.transport, wire: wire{opened: time.Now()}}
	opts := &websocket.DialOptions{HTTPHeader: header, HTTPClient: &http.Client{
		Transport:     s,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if client.opts.Compression {
		opts.CompressionMode = websocket.CompressionContextTakeover
	}
	ws, resp, err := websocket.Dial(ctx, u.String(), opts) //nolint:bodyclose // Dial closes it
	if resp != nil {
		client.spec.Clock.ObserveHeader(resp.Header, s.wire.opened)
	}
	switch {
	case err == nil:
		ws.SetReadLimit(-1) // the socket has its own, which closes without a handshake
		s.ws, c.socket = ws, s
		s.wire.heard.Store(int64(time.Since(s.wire.opened)))
		return nil
	case resp == nil || resp.StatusCode == http.StatusSwitchingProtocols:
		return err
	}
	failure := cmp.Or(web.Failure(resp, s.refusal, client.spec.Explain),
		&feeds.VenueError{Err: feeds.ErrBadReply, Status: resp.StatusCode, Message: "no upgrade", Remedy: "check the URL"})
	switch status := failure.Status; {
	case !errors.Is(failure, feeds.ErrRefused):
	case c.signed && c.endpoint.Signer != nil && (status == http.StatusForbidden || status == http.StatusBadRequest && private):
		failure.Err = auth.ErrRefused
	default:
		failure.Remedy = cmp.Or(failure.Remedy, "check the URL and the topic")
	}
	return failure
}
