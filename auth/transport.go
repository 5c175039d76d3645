package auth

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

const maxBody = 16 << 20

// Transport signs each request of an http.Client. It is safe for concurrent use.
//
// It corrects its clock from each reply, and if a refusal changed the clock it
// signs again once. It never follows a redirect to another host. A body may be
// up to 16 MiB.
type Transport struct {
	Signer      Signer
	Credentials Source
	// Clock is shared with the venue's sockets. If nil, the Transport has its own.
	Clock *Clock
	// Base sends the requests. It is http.DefaultTransport if nil.
	Base http.RoundTripper
	// AllowPlaintext lets credentials go over http beyond loopback.
	AllowPlaintext bool

	own Clock
}

// RoundTrip implements http.RoundTripper.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := admit(req, t.AllowPlaintext)
	if err != nil {
		return nil, err
	}
	if t.Signer == nil || t.Credentials == nil {
		return nil, fmt.Errorf("%w: the Transport needs a Signer and Credentials", ErrUnusable)
	}
	clock := cmp.Or(t.Clock, &t.own)
	for retried := false; ; retried = true {
		creds, err := t.Credentials.Credentials(req.Context())
		if err != nil {
			return nil, err
		}
		offset := clock.Offset()
		signature, err := t.Signer.Sign(Request{Method: req.Method, URL: req.URL, Body: body, Time: clock.Stamp(creds, 0), Credentials: creds})
		if err != nil {
			return nil, err
		}
		sent := time.Now()
		resp, err := send(t.Base, req, body, signature)
		if err != nil {
			return nil, err
		}
		clock.ObserveHeader(resp.Header, sent)
		if retried || resp.StatusCode != http.StatusUnauthorized || clock.Offset() == offset {
			return resp, nil
		}
		_ = resp.Body.Close()
	}
}

// admit checks that credentials may go with req, and reads and closes its body.
func admit(req *http.Request, allowPlaintext bool) ([]byte, error) {
	var body []byte
	if req.Body != nil {
		defer req.Body.Close()
		var err error
		if body, err = io.ReadAll(io.LimitReader(req.Body, maxBody+1)); err != nil {
			return nil, err
		}
		if len(body) > maxBody {
			return nil, fmt.Errorf("%w: the body to sign is over the limit of 16 MiB", ErrUnusable)
		}
	}
	if from := req.Response; from != nil && (from.Request == nil || !strings.EqualFold(from.Request.URL.Host, req.URL.Host)) {
		return nil, fmt.Errorf("%w: they do not follow a redirect to another host; use that URL if you trust it", ErrUnusable)
	}
	if !allowPlaintext {
		return body, RequireEncryption(req.URL)
	}
	return body, nil
}

func send(base http.RoundTripper, req *http.Request, body []byte, signature Signature) (*http.Response, error) {
	signed := req.Clone(req.Context())
	signed.Body, signed.GetBody, signed.ContentLength = nil, nil, int64(len(body))
	if len(body) > 0 {
		signed.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		signed.Body, _ = signed.GetBody()
	}
	if signed.Header == nil {
		signed.Header = http.Header{}
	}
	signature.Apply(signed.URL, signed.Header)
	if base == nil {
		base = http.DefaultTransport
	}
	return base.RoundTrip(signed)
}

// RequireEncryption returns an ErrUnusable if credentials sent to u would leave
// this machine in clear text.
func RequireEncryption(u *url.URL) error {
	addr, _ := netip.ParseAddr(u.Hostname())
	if u.Scheme == "https" || u.Scheme == "wss" || addr.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost") {
		return nil
	}
	return fmt.Errorf("%w: they would reach %s in clear text; use https or wss, or opt in with AllowPlaintext (--allow-plaintext)", ErrUnusable, u.Host)
}
