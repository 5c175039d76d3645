package web

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
)

const (
	// MaxReply bounds a REST reply, after decompression.
	MaxReply       = 32 << 20
	requestTimeout = 30 * time.Second
)

// Client makes one venue's REST calls.
type Client struct {
	Venue     string
	Base      string // with no trailing slash
	Err       error  // a mistake in the settings, which fails every call
	Transport http.RoundTripper
	Clock     *auth.Clock
	Explain   Explainer
	// SyncClock asks the venue's time endpoint, if it has one.
	SyncClock func(context.Context)

	Signer         auth.Signer
	Credentials    auth.Source
	AllowPlaintext bool
}

// Signing says whether a call is signed.
type Signing int

// The ways to sign.
const (
	Unsigned Signing = iota
	IfPossible
	Signed
)

// Reply is a successful answer.
type Reply struct {
	Header http.Header
	Body   []byte
}

// Do calls target, a path with an optional query. After a refusal that a new
// timestamp may cure, it signs again once.
func (c *Client) Do(ctx context.Context, method, target string, body []byte, signing Signing) (Reply, error) {
	if c.Err != nil {
		return Reply{}, c.Err
	}
	if !strings.HasPrefix(target, "/") {
		return Reply{}, fmt.Errorf("%s: %w: the path must start with /", c.Venue, feeds.ErrConfig)
	}
	for retried := false; ; retried = true {
		offset := c.Clock.Offset()
		reply, err := c.attempt(ctx, strings.ToUpper(method), c.Base+target, body, signing)
		refused := errors.Is(err, auth.ErrRefused)
		if refused && !retried && c.SyncClock != nil && signing != Unsigned && c.Clock.Offset() == offset {
			c.SyncClock(ctx)
		}
		// A venue that hides its refusal in an error of no known class may mean the clock too.
		curable := errors.Is(err, auth.ErrTimestamp) || (refused || errors.Is(err, feeds.ErrRefused)) && c.Clock.Offset() != offset
		if retried || !curable || signing == Unsigned {
			return reply, WithSkew(err, c.Clock)
		}
	}
}

func (c *Client) attempt(ctx context.Context, method, address string, body []byte, signing Signing) (_ Reply, err error) {
	var secrets text.Secrets
	defer func() {
		if err != nil {
			err = Clean(c.Venue, err, secrets)
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil || strings.ContainsAny(req.URL.RawQuery, " \"") {
		return Reply{}, fmt.Errorf("%w: the method or path is malformed; percent-encode the path and query", feeds.ErrConfig)
	}
	if len(body) > 0 {
		req.Header.Set("Content-Type", "application/json")
	}
	if signing != Unsigned {
		secrets, err = c.sign(req, body, signing)
		if err != nil {
			return Reply{}, err
		}
	}
	sent := time.Now()
	resp, err := c.Transport.RoundTrip(req)
	if err != nil {
		return Reply{}, err
	}
	defer resp.Body.Close()
	c.Clock.ObserveHeader(resp.Header, sent)
	if resp.Request != nil {
		secrets = secrets.With(strings.TrimPrefix(resp.Request.Header.Get("Authorization"), "Bearer "))
	}
	data, err := io.ReadAll(io.LimitReader(resp.Body, MaxReply+1))
	if incomplete := err != nil || len(data) > MaxReply; incomplete && resp.StatusCode/100 != 2 {
		// The header says enough. The body is left out, as it may end in half a secret.
		failure := Failure(resp, nil, c.Explain)
		failure.Message = cmp.Or(failure.Message, "the reply was cut off")
		return Reply{}, failure
	}
	if err != nil {
		return Reply{}, err
	}
	if len(data) > MaxReply {
		return Reply{}, fmt.Errorf("the reply is %w of 32 MiB; ask for less", feeds.ErrTooLarge)
	}
	if failure := Failure(resp, data, c.Explain); failure != nil {
		return Reply{}, failure
	}
	return Reply{resp.Header, data}, nil
}

func (c *Client) sign(req *http.Request, body []byte, signing Signing) (text.Secrets, error) {
	creds, err := Ask(req.Context(), c.Credentials)
	if err != nil || signing == IfPossible && creds.IsZero() {
		return nil, err
	}
	signature, err := c.Signer.Sign(auth.Request{Method: req.Method, URL: req.URL, Body: body, Time: c.Clock.Stamp(creds, 0), Credentials: creds})
	if err == nil && !c.AllowPlaintext {
		err = auth.RequireEncryption(req.URL)
	}
	signature.Apply(req.URL, req.Header)
	return Secrets(creds, signature), err
}

// Ask returns a source's credentials, or none if there is no source.
func Ask(ctx context.Context, source auth.Source) (auth.Credentials, error) {
	if source == nil {
		return auth.Credentials{}, nil
	}
	return source.Credentials(ctx)
}

// Get is Do for a GET with the non-empty values of query.
func (c *Client) Get(ctx context.Context, path string, query url.Values, signing Signing) ([]byte, error) {
	sent := url.Values{}
	for key := range query {
		if value := query.Get(key); value != "" {
			sent.Set(key, value)
		}
	}
	reply, err := c.Do(ctx, http.MethodGet, strings.TrimSuffix(path+"?"+sent.Encode(), "?"), nil, signing)
	return reply.Body, err
}

// Unreadable wraps the error of a reply that is JSON, but not of the known shape.
func (c *Client) Unreadable(err error) error {
	if err == nil {
		return nil
	}
	return &feeds.VenueError{Venue: c.Venue, Err: feeds.ErrBadReply, Message: text.Secrets{}.Message(err.Error()), Remedy: "the venue's API may have changed"}
}

// Data returns the "data" member of a reply.
func Data[T any](c *Client, body []byte, err error) (T, error) {
	var envelope struct {
		Data *T `json:"data"`
	}
	if err == nil {
		err = c.Unreadable(json.Unmarshal(body, &envelope))
	}
	if err == nil && envelope.Data == nil {
		err = c.Unreadable(errors.New("it has no data"))
	}
	if err != nil {
		return *new(T), err
	}
	return *envelope.Data, nil
}

// Segment escapes text as one segment of a path.
func Segment(s string) string {
	if strings.Trim(s, ".") == "" {
		return strings.Repeat("%2E", len(s))
	}
	return url.PathEscape(s)
}

// Positive formats n for a query, or returns "" to leave the parameter out.
func Positive[N int | int64](n N) string {
	if n <= 0 {
		return ""
	}
	return fmt.Sprint(n)
}

// Bases returns a venue's socket and REST bases. Once either is custom, neither
// falls back on the venue's real hosts.
func Bases(venue, socket, rest, defaultSocket, defaultREST string) (socketBase, restBase string, err error) {
	if socket == "" && rest == "" {
		socket, rest = defaultSocket, defaultREST
	}
	socketBase, socketErr := base(venue, cmp.Or(socket, rest), "ws")
	restBase, restErr := base(venue, cmp.Or(rest, socket), "http")
	return socketBase, restBase, cmp.Or(socketErr, restErr)
}

func base(venue, address, scheme string) (string, error) {
	if address == "" {
		return "", fmt.Errorf("%s: %w: it has no public address, so set Config.URL (--url)", venue, feeds.ErrConfig)
	}
	secure, known := false, false
	u, err := url.Parse(address)
	if err == nil {
		secure, known = map[string]bool{"ws": false, "http": false, "wss": true, "https": true}[u.Scheme]
	}
	if !known || len(address) > 2048 || u.Hostname() == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return "", fmt.Errorf("%s: %w: Config.URL and RESTURL (--url, --rest-url) must look like wss://host[:port][/prefix], with no user or query",
			venue, feeds.ErrConfig)
	}
	u.Scheme = scheme
	if secure {
		u.Scheme += "s"
	}
	return strings.TrimRight(u.String(), "/"), nil
}
