package auth

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"
)

const authorizeTimeout = 30 * time.Second

// Session sends a bearer token with each request of an http.Client. It is safe
// for concurrent use.
//
// It keeps the token, and renews it shortly before a JWT's exp and once after a
// 401. However many callers wait, one renewal serves them all.
type Session struct {
	// Authorize gets a new token, within 30s.
	Authorize func(ctx context.Context) (Secret, error)
	// Clock is what exp is compared with. If nil, it is the local clock.
	Clock *Clock
	// Base sends the requests. It is http.DefaultTransport if nil.
	Base http.RoundTripper
	// AllowPlaintext lets the token go over http beyond loopback.
	AllowPlaintext bool

	mu      sync.Mutex // guards current
	current *grant
}

// grant is one call of Authorize. Its other fields are set before done is closed.
type grant struct {
	done    chan struct{}
	token   Secret
	renewAt time.Time // zero if the token has no exp
	err     error
}

// Token returns the current token, and gets one if need be.
func (s *Session) Token(ctx context.Context) (Secret, error) {
	g, err := s.obtain(ctx, nil)
	if err != nil {
		return Secret{}, err
	}
	return g.token, nil
}

// RoundTrip implements http.RoundTripper.
func (s *Session) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := admit(req, s.AllowPlaintext)
	if err != nil {
		return nil, err
	}
	var refused *grant
	for {
		g, err := s.obtain(req.Context(), refused)
		if err != nil {
			return nil, err
		}
		bearer := Signature{Header: map[string]Secret{"Authorization": NewSecret("Bearer " + g.token.Reveal())}}
		resp, err := send(s.Base, req, body, bearer)
		if err != nil || resp.StatusCode != http.StatusUnauthorized || refused != nil {
			return resp, err
		}
		_ = resp.Body.Close()
		refused = g
	}
}

func (s *Session) now() time.Time { return cmp.Or(s.Clock, &Clock{}).Now() }

// obtain returns a usable grant other than refused.
func (s *Session) obtain(ctx context.Context, refused *grant) (*grant, error) {
	if s.Authorize == nil {
		return nil, fmt.Errorf("%w: the Session needs an Authorize function", ErrUnusable)
	}
	s.mu.Lock()
	if s.current == nil || s.current == refused || s.current.spent(s.now()) {
		s.current = &grant{done: make(chan struct{})}
		// Others may be waiting too, so the first caller's context must not end it.
		go s.renew(context.WithoutCancel(ctx), s.current)
	}
	g := s.current
	s.mu.Unlock()

	select {
	case <-g.done:
		return g, g.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (g *grant) spent(now time.Time) bool {
	select {
	case <-g.done:
		return g.err != nil || !g.renewAt.IsZero() && now.After(g.renewAt)
	default:
		return false
	}
}

func (s *Session) renew(ctx context.Context, g *grant) {
	defer close(g.done)
	ctx, cancel := context.WithTimeout(ctx, authorizeTimeout)
	defer cancel()
	g.token, g.err = s.Authorize(ctx)
	if exp, ok := expiry(g.token.Reveal()); ok {
		g.renewAt = exp.Add(-min(time.Minute, exp.Sub(s.now())/4))
	}
}

// expiry reads a JWT's exp claim. It does not verify the token.
func expiry(token string) (time.Time, bool) {
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		return time.Time{}, false
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	var claims struct {
		Exp float64 `json:"exp"`
	}
	if err != nil || json.Unmarshal(payload, &claims) != nil || claims.Exp <= 0 || claims.Exp > 1e11 {
		return time.Time{}, false
	}
	return time.UnixMilli(int64(claims.Exp * 1000)), true
}
