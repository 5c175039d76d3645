package auth_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/auth/stark"
	"github.com/pricewatch/pricewatch/reconnect"
	ts "github.com/pricewatch/pricewatch/testserver"
)

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func post(ctx context.Context, transport http.RoundTripper, url string) (int, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(`{"marchantUserId": "1", "n": 1.50}`))
	if err != nil {
		return 0, err
	}
	resp, err := (&http.Client{Transport: transport}).Do(req)
	if err != nil {
		return 0, err
	}
	return resp.StatusCode, resp.Body.Close()
}

func TestEachFakeAcceptsItsSignerAndRefusesAnyChange(t *testing.T) {
	for venue, v := range map[ts.Venue]struct {
		signer         auth.Signer
		path, unsigned string
	}{
		ts.Oracle:   {auth.Oracle{}, "/api/overview", "query"},
		ts.Spiral:   {auth.Spiral{}, "/api/v1/wallet/balances", ""},
		ts.EdgeX:    {auth.EdgeX{}, "/api/v2/private/x", "query"},
		ts.EdgeXV1:  {stark.Signer{}, "/api/v1/private/x", "query"},
		ts.Fuze:     {auth.Fuze{}, "/api/v1/user/", "method"},
		ts.ForePaaS: {auth.ForePaaS{}, "/api/user/openapi/authorize", "query"},
	} {
		// The fake's clock is off, so the first try also shows the correction.
		fake := ts.New(t, venue, &ts.Options{Rules: ts.Rules{ClockSkew: -9 * time.Minute}})
		change := func(*http.Request) {}
		var headers http.Header
		transport := &auth.Transport{Signer: v.signer, Credentials: fake, Base: roundTripper(func(r *http.Request) (*http.Response, error) {
			headers, r.Close = r.Header.Clone(), true
			change(r)
			return http.DefaultTransport.RoundTrip(r)
		})}
		url := "http" + fake.URL[2:] + v.path + "?b=1&a=x%20y"
		if status, err := post(t.Context(), transport, url); err != nil || status != http.StatusOK {
			t.Fatalf("%s: %d, %v", venue, status, err)
		}
		changes := map[string]func(*http.Request){
			"method": func(r *http.Request) { r.Method = http.MethodPut },
			"path":   func(r *http.Request) { r.URL.Path += "x" },
			"query":  func(r *http.Request) { r.URL.RawQuery += "z" },
			"body":   func(r *http.Request) { r.Body = io.NopCloser(strings.NewReader(`{"marchantUserId": "2", "n": 1.50}`)) },
		}
		for name := range headers {
			changes[name] = func(r *http.Request) {
				value := []byte(r.Header.Get(name))
				value[len(value)-1] ^= 1
				r.Header.Set(name, string(value))
			}
		}
		if delete(changes, v.unsigned); venue == ts.Fuze {
			delete(changes, "Content-Type")
		}
		for name := range changes {
			change = changes[name]
			if status, err := post(t.Context(), transport, url); err != nil || status != http.StatusUnauthorized {
				t.Errorf("%s with its %s changed: %d, %v", venue, name, status, err)
			}
		}
	}
}

func TestCredentialsGoNeitherToAnotherHostNorInClearText(t *testing.T) {
	other := ts.New(t, ts.Oracle, nil)
	front := httptest.NewServer(http.RedirectHandler("http"+other.URL[2:]+"/api/overview", http.StatusTemporaryRedirect))
	defer front.Close()
	if _, err := post(t.Context(), &auth.Transport{Signer: auth.Oracle{}, Credentials: other}, front.URL); !errors.Is(err, auth.ErrUnusable) || other.Stats().Requests != 0 {
		t.Errorf("a redirect gave %v", err)
	}
	errSent := errors.New("sent")
	for allow, want := range map[bool]error{false: auth.ErrUnusable, true: errSent} {
		stub := roundTripper(func(*http.Request) (*http.Response, error) { return nil, errSent })
		if _, err := post(t.Context(), &auth.Transport{Signer: auth.Oracle{}, Credentials: other, Base: stub, AllowPlaintext: allow}, "http://venue.invalid/"); !errors.Is(err, want) {
			t.Errorf("with AllowPlaintext %v: %v", allow, err)
		}
	}
}

func TestASessionRenewsOnceForManyCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var issued, voided atomic.Int64
		session := &auth.Session{
			Authorize: func(context.Context) (auth.Secret, error) {
				claims := base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"exp":%d}`, time.Now().Add(time.Hour).Unix()))
				return auth.NewSecret(fmt.Sprintf("h.%s.%d", claims, issued.Add(1))), reconnect.Sleep(t.Context(), time.Second)
			},
			Base: roundTripper(func(r *http.Request) (*http.Response, error) {
				resp := &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}
				if n, _ := strconv.ParseInt(strings.Split(r.Header.Get("Authorization"), ".")[2], 10, 64); n <= voided.Load() {
					resp.StatusCode = http.StatusUnauthorized
				}
				return resp, nil
			}),
		}
		crowd := func(when string, callers, wantStatus int, wantIssued int64) {
			var wg sync.WaitGroup
			for range callers {
				wg.Go(func() {
					if status, err := post(t.Context(), session, "https://venue.invalid/"); err != nil || status != wantStatus {
						t.Errorf("%s: %d, %v", when, status, err)
					}
				})
			}
			if wg.Wait(); issued.Load() != wantIssued {
				t.Errorf("%s: %d tokens, want %d", when, issued.Load(), wantIssued)
			}
		}
		crowd("at first", 50, http.StatusOK, 1)
		<-time.After(58 * time.Minute)
		crowd("while it is good", 50, http.StatusOK, 1)
		<-time.After(90 * time.Second)
		crowd("just before exp", 50, http.StatusOK, 2)
		voided.Store(2)
		crowd("after a 401", 50, http.StatusOK, 3)
		voided.Store(99)
		crowd("when every token is refused", 1, http.StatusUnauthorized, 4)
	})
}

func ExampleTransport() {
	fake, _ := ts.Start(ts.Spiral, nil)
	defer fake.Close()

	// For a real account: Credentials: auth.FromEnv("PRICEWATCH_SPIRAL").
	client := &http.Client{Transport: &auth.Transport{Signer: auth.Spiral{}, Credentials: fake.Keys()}}
	req, _ := http.NewRequestWithContext(context.Background(), http.MethodGet, "http"+fake.URL[2:]+"/api/v1/wallet/balances", nil)
	resp, err := client.Do(req)
	if err != nil {
		fmt.Println(err)
		return
	}
	defer resp.Body.Close()
	fmt.Println(resp.Status, fake.Keys().Secret)
	// Output: 200 OK [redacted]
}
