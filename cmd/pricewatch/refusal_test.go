package main

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coder/websocket"

	ts "github.com/pricewatch/pricewatch/testserver"
)

// behindFront returns a command line whose upgrades go first to intercept, which
// reports whether it has answered. All else reaches the fake.
func behindFront(t *testing.T, fake *ts.Server, line string, intercept func(http.ResponseWriter, *http.Request) bool) []string {
	t.Helper()
	target, err := url.Parse("http" + strings.TrimPrefix(fake.URL, "ws"))
	if err != nil {
		t.Fatal(err)
	}
	forward := &httputil.ReverseProxy{
		Rewrite:  func(r *httputil.ProxyRequest) { r.SetURL(target) },
		ErrorLog: log.New(io.Discard, "", 0),
	}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answered := r.Header.Get("Upgrade") != "" && intercept(w, r)
		if !answered {
			forward.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(front.Close)
	args := with(fake, line)
	args[slices.Index(args, fake.URL)] = "ws" + strings.TrimPrefix(front.URL, "http")
	return args
}

func TestWatchOutlastsAWebPageWith403OnceTheKeysHaveWorked(t *testing.T) {
	t.Parallel()
	fake := moving(t, ts.Oracle)
	var pagesLeft atomic.Int32
	p := start(t, behindFront(t, fake, "watch oracle ticker", func(w http.ResponseWriter, _ *http.Request) bool {
		if pagesLeft.Load() <= 0 {
			return false
		}
		pagesLeft.Add(-1)
		w.Header().Set("Content-Type", "text/html")
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, "<html><body><h1>403 Forbidden</h1>Request blocked.</body></html>")
		return true
	})...)
	p.event()
	pagesLeft.Store(2)
	fake.Inject(ts.Drop)
	for p.event().Meta().Gap == nil {
		p.must(p.ctx.Err())
	}
	p.must(p.cmd.Process.Signal(os.Interrupt))
	p.exits(exitDone, "HTTP 403")
	if printed := p.stderr.String(); strings.Contains(printed, "credentials refused") {
		t.Errorf("the credentials are blamed, which ends in exit code %d:\n%s", exitCredentials, printed)
	}
}

// refuseKeyAfterUpgrade accepts edgeX's private socket, and then sends an error about the key and hangs up.
func refuseKeyAfterUpgrade(w http.ResponseWriter, r *http.Request) bool {
	if !strings.Contains(r.URL.Path, "/private/") {
		return false
	}
	ws, err := websocket.Accept(w, r, nil)
	if err != nil {
		return true
	}
	for _, frame := range []string{`{"type":"connected","sid":"1"}`, `{"type":"error","content":{"code":"INVALID_API_KEY","msg":"invalid api key"}}`} {
		_ = ws.Write(r.Context(), websocket.MessageText, []byte(frame))
	}
	_ = ws.Close(websocket.StatusNormalClosure, "")
	return true
}

func TestAnErrorAboutTheKeyAfterTheUpgradeExitsWith3(t *testing.T) {
	t.Parallel()
	for line, pattern := range map[string]string{
		"watch edgex orders --duration 20s": "credentials refused",
		"doctor edgex":                      "FAIL +login .*credentials refused",
	} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			start(t, behindFront(t, moving(t, ts.EdgeX), line, refuseKeyAfterUpgrade)...).exits(exitCredentials, pattern)
		})
	}
}

func TestARegionalBlockIsNamedAndExitsWith1(t *testing.T) {
	t.Parallel()
	const body = `{"code":0,"msg":"Service unavailable from a restricted location."}`
	named := []string{"HTTP 451", "(?i)region", `binance\.(vision|us)`}
	t.Run("of the upgrade", func(t *testing.T) {
		t.Parallel()
		start(t, behindFront(t, moving(t, ts.Binance), "watch binance trades:BTCUSDT", func(w http.ResponseWriter, _ *http.Request) bool {
			http.Error(w, body, http.StatusUnavailableForLegalReasons)
			return true
		})...).exits(exitFailed, named...)
	})
	t.Run("of every snapshot", func(t *testing.T) {
		t.Parallel()
		fake := moving(t, ts.Binance)
		fake.SetReply("/api/v3/depth", http.StatusUnavailableForLegalReasons, body)
		start(t, with(fake, "watch binance book:BTCUSDT --duration 20s")...).exits(exitFailed, named...)
	})
}
