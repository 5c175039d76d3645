package spiral

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/stream"
)

// endpoint has no Unsubscribe, since none is documented, and keeps one request
// in flight, since an error names none.
func (v *Venue) endpoint(c channel) *stream.Endpoint {
	ep := &stream.Endpoint{
		URL:        v.base.Socket,
		Needs:      []auth.Field{auth.FieldKey, auth.FieldSecret},
		Login:      login,
		Tick:       time.Second,
		Subscribe:  subscribe,
		Ping:       ping,
		NewDecoder: func() stream.Decoder { return (&decoder{kline: c}).decode },
		Discards:   true,
	}
	if c.topic == topicKline {
		// A kline frame names neither symbol nor period, so each needs its own socket.
		ep.Key, ep.Login = c.String(), nil
	}
	return ep
}

func login(r auth.Request) ([]byte, error) {
	signature, err := auth.Spiral{}.Sign(auth.Request{URL: &url.URL{Path: "/realtime"}, Time: r.Time, Credentials: r.Credentials})
	if err != nil {
		return nil, err
	}
	h := signature.Header
	return fmt.Appendf(nil, `{"event":"authenticate","data":{"api_key":%s,"expires":%s,"signature":"%s"}}`,
		venuekit.Quote(h["api-key"].Reveal()), h["api-expires"].Reveal(), h["api-signature"].Reveal()), nil
}

// subscribe lists the active symbols again, since a second subscribe may replace the first.
func subscribe(r stream.Request) []byte {
	first := parseChannel(r.Channels[0])
	var symbols []string
	for _, name := range slices.Concat(r.Active, r.Channels) {
		symbols = append(symbols, parseChannel(name).symbol)
	}
	var parameters string
	if all := slices.Contains(symbols, ""); all && first.topic == topicOrder {
		parameters = `,"all_symbols":true`
	} else if symbols = slices.DeleteFunc(symbols, func(s string) bool { return s == "" }); len(symbols) > 0 {
		parameters = `,"symbols":` + venuekit.QuoteAll(symbols)
	}
	if first.topic == topicKline {
		parameters += `,"period_minutes":` + strconv.Itoa(first.minutes)
	}
	return fmt.Appendf(nil, `{"event":"subscribe","data":{"topic":%s%s}}`, venuekit.Quote(first.topic), parameters)
}

func ping(now time.Time) []byte { return fmt.Appendf(nil, `{"event":"ping","data":%d}`, now.Unix()) }

// answer reads the frames that are not data. It reports false for any other event.
func answer(event string, frame []byte) (*stream.Ack, bool) {
	switch event {
	case "connected", "pong":
		return nil, true
	case "subscribed":
		return &stream.Ack{}, true
	case "authenticated":
		if venuekit.Fields([]byte(venuekit.Fields(frame)["data"]))["success"] == "false" {
			return &stream.Ack{Err: &feeds.VenueError{Err: auth.ErrRefused}}, true
		}
		return &stream.Ack{Login: true}, true
	case "error":
		data := venuekit.Fields(frame)["data"]
		return &stream.Ack{Err: failure(venuekit.Fields([]byte(data)), data)}, true
	}
	return nil, false
}

// failure reads {"code":400,"message":"some text"}, whose key may also be error_code.
func failure(fields map[string]string, whole string) *feeds.VenueError {
	code := cmp.Or(fields["error_code"], fields["code"])
	status, _ := strconv.Atoi(code)
	return &feeds.VenueError{Err: web.Class(status), Code: code, Message: cmp.Or(fields["message"], whole)}
}

// explain finds an error in a reply, whose status is usually 200 all the same.
func explain(status int, body []byte) *feeds.VenueError {
	fields := venuekit.Fields(body)
	if fields["error_code"] == "" {
		return nil
	}
	e := failure(fields, "")
	if status/100 != 2 {
		e.Err = web.Class(status)
	}
	return e
}
