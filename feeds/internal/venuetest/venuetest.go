// Package venuetest holds the checks that every venue package's tests share.
package venuetest

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

// Offline is a URL for a venue that is never dialled.
const Offline = "ws://127.0.0.1:1"

// Sample is a frame, written from the venue's docs and not by its fake, and what Describe makes of it.
type Sample struct{ Frame, Want string }

// Route returns the route of a topic that the venue must have.
func Route(tb testing.TB, venue stream.Venue, kind feeds.Kind, symbol string) stream.Route {
	tb.Helper()
	route, err := venue.Spec().Route(feeds.Selector{Kind: kind, Symbol: symbol})
	if err != nil {
		tb.Fatal(err)
	}
	return route
}

// Check gives each sample to a new decoder of the route.
func Check(tb testing.TB, route stream.Route, samples []Sample) {
	tb.Helper()
	for _, sample := range samples {
		if got, err := decode(route, []byte(sample.Frame)); got != sample.Want {
			tb.Errorf("%s\n got %s (%v)\nwant %s", sample.Frame, got, err, sample.Want)
		}
	}
}

// Spoil checks that a frame is readable, and that each edit of it, from one text
// to another, is not. The unreadable frame must still name its channel.
func Spoil(t *testing.T, route stream.Route, good string, edits ...[2]string) {
	t.Helper()
	if _, err := decode(route, []byte(good)); err != nil {
		t.Errorf("%s: %v", good, err)
	}
	for _, edit := range edits {
		bad := strings.ReplaceAll(good, edit[0], edit[1])
		var frame stream.Frame
		err := route.Endpoint.NewDecoder()([]byte(bad), &frame)
		if err == nil || frame.Channel == "" || !json.Valid([]byte(bad)) {
			t.Errorf("%s gave the error %v on the channel %q", bad, err, frame.Channel)
		}
	}
}

// Renamed is the edit that renames a key.
func Renamed(key string) [2]string { return [2]string{`"` + key + `":`, `"renamed":`} }

// Set is the edit that gives a key another value, and leaves the old one under an unknown key.
func Set(key, value string) [2]string {
	return [2]string{`"` + key + `":`, `"` + key + `":` + value + `,"old":`}
}

func decode(route stream.Route, data []byte) (string, error) {
	var frame stream.Frame
	if err := route.Endpoint.NewDecoder()(data, &frame); err != nil {
		return "broken", err
	}
	return describe(&frame), nil
}

// Decoder checks the samples, and then fuzzes the decoder of a topic from them.
func Decoder(f *testing.F, venue stream.Venue, s feeds.Selector, samples []Sample) {
	f.Helper()
	route := Route(f, venue, s.Kind, s.Symbol)
	Check(f, route, samples)
	for _, sample := range samples {
		f.Add([]byte(sample.Frame))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if route.Snapshot != nil {
			if _, err := route.Snapshot.Decode(data); err == nil && !json.Valid(data) {
				t.Errorf("%q passed as a snapshot", data)
			}
		}
		if got, err := decode(route, data); err == nil && (!json.Valid(data) || strings.Contains(got, `:"NaN"`) && !strings.Contains(string(data), "NaN")) {
			t.Errorf("%q passed as %s", data, got)
		}
	})
}

func lines[E feeds.Event](dst []string, events []E) []string {
	for _, e := range events {
		dst = append(dst, string(feeds.AppendJSON(nil, e)))
	}
	return dst
}

func describe(f *stream.Frame) string {
	parts := []string{f.Channel}
	for _, u := range f.Updates {
		parts = lines(parts, []feeds.Delta{{Header: u.Header, Snapshot: u.Snapshot, Prev: u.From, Seq: u.Seq, Bids: u.Bids, Asks: u.Asks}})
	}
	parts = lines(lines(lines(lines(lines(parts, f.Tickers), f.Quotes), f.Trades), f.Candles), f.FundingRates)
	parts = lines(lines(lines(lines(parts, f.Orders), f.Fills), f.Positions), f.Balances)
	switch {
	case f.Ack != nil && f.Ack.Err != nil:
		parts = append(parts, "error", f.Ack.Channel+f.Ack.Err.Code)
	case f.Ack != nil && f.Ack.Login:
		parts = append(parts, "login")
	case f.Ack != nil:
		parts = append(parts, "ack", f.Ack.Channel)
	case f.Shutdown:
		parts = append(parts, "shutdown")
	}
	return strings.TrimSpace(strings.Join(append(parts, string(f.Reply)), " "))
}

// RESTErrors checks that each way in which a call to path can fail gives a typed
// error. inside is the venue's error in a reply of status 200, if it has one.
func RESTErrors(t *testing.T, fake *testserver.Server, path, inside string, call func() error) {
	t.Helper()
	expect := func(want error) {
		t.Helper()
		if err := call(); !errors.Is(err, want) || strings.ContainsAny(err.Error(), "\x1b\n") || len(err.Error()) > 1000 {
			t.Errorf("got %.300q, want %v", err, want)
		}
	}
	fake.Inject(testserver.HTML)
	expect(feeds.ErrBadReply)
	fake.Refuse(testserver.Refusal{Times: 1, Status: http.StatusTooManyRequests, RetryAfter: 7 * time.Second})
	if e, ok := errors.AsType[*feeds.VenueError](call()); !ok || !errors.Is(e, feeds.ErrRateLimited) || e.RetryAfter != 7*time.Second {
		t.Errorf("a 429 gave %+v", e)
	}
	fake.SetReply(path, http.StatusUnauthorized, "no\x1b[2J\n"+strings.Repeat("x", 5000))
	expect(auth.ErrRefused)
	fake.SetReply(path, http.StatusOK, strings.Repeat(" ", 32<<20+1))
	expect(feeds.ErrTooLarge)
	if inside != "" {
		fake.SetReply(path, http.StatusOK, inside)
		expect(feeds.ErrRefused)
	}
	fake.SetReply(path, 0, "")
}

// Got returns a check that a call succeeded and that its result, as JSON, holds each of the texts.
func Got[T any](value T, err error) func(t *testing.T, texts ...string) {
	return func(t *testing.T, texts ...string) {
		t.Helper()
		encoded, _ := json.Marshal(value)
		for _, text := range texts {
			if err != nil || !strings.Contains(string(encoded), text) {
				t.Errorf("got %.400s, %v; want %s in it", encoded, err, text)
			}
		}
	}
}
