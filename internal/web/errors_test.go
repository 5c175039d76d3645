package web_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/web"
)

func TestStatus451IsARegionalBlockWhateverItsBodySays(t *testing.T) {
	limited := func(int, []byte) *feeds.VenueError { return &feeds.VenueError{Err: feeds.ErrRateLimited, Code: "7"} }
	for _, explain := range []web.Explainer{nil, limited} {
		e := web.Failure(&http.Response{StatusCode: http.StatusUnavailableForLegalReasons}, []byte(`{"code":7}`), explain)
		if !errors.Is(e, feeds.ErrRefused) || e.Status != http.StatusUnavailableForLegalReasons || !strings.Contains(e.Remedy, "regional block") {
			t.Errorf("got %v", e)
		}
	}
}

func TestARefusalThatIsCutOffKeepsItsClassAndWait(t *testing.T) {
	for status, want := range map[int]error{
		http.StatusTooManyRequests: feeds.ErrRateLimited, http.StatusServiceUnavailable: feeds.ErrUnavailable, http.StatusOK: io.ErrUnexpectedEOF,
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "100")
			w.Header().Set("Retry-After", "7")
			w.WriteHeader(status)
			_, _ = io.WriteString(w, `{"key":"half-a-sec`)
		}))
		client := web.Client{Venue: "v", Base: server.URL, Transport: web.NewTransport(nil, nil), Clock: new(auth.Clock)}
		_, err := client.Get(t.Context(), "/", nil, web.Unsigned)
		server.Close()
		if !errors.Is(err, want) || strings.Contains(err.Error(), "half-a-sec") {
			t.Errorf("status %d gave %v, want %v", status, err, want)
		}
		if e, ok := errors.AsType[*feeds.VenueError](err); ok && e.RetryAfter != 7*time.Second {
			t.Errorf("status %d gave a wait of %v", status, e.RetryAfter)
		}
	}
}
