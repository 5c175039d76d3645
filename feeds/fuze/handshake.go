package fuze

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/stream"
)

const loginID = 1 // requests count on from it

// endpoint gives each channel its own socket: a second quote request may replace
// the first, and only closing the socket unsubscribes.
func (v *Venue) endpoint(channel string) *stream.Endpoint {
	return &stream.Endpoint{
		URL:        v.base.Socket,
		Key:        channel,
		Header:     http.Header{"User-Agent": {v.userAgent}},
		Needs:      []auth.Field{auth.FieldKey, auth.FieldSecret},
		Login:      login,
		Subscribe:  subscribe,
		Unacked:    true,
		NewDecoder: func() stream.Decoder { return (&decoder{channel: channel}).decode },
	}
}

func login(r auth.Request) ([]byte, error) {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":"rpc.login","params":{"apiKey":%s,"apiSecret":%s}}`,
		loginID, venuekit.Quote(r.Credentials.Key.Reveal()), venuekit.Quote(r.Credentials.Secret.Reveal())), nil
}

func subscribe(r stream.Request) []byte {
	method, pair, _ := strings.Cut(r.Channels[0], "/")
	params := ""
	if pair != "" {
		params = `,"params":{"symbol":` + venuekit.Quote(pair) + `,"type":"RFQ"}`
	}
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":"%s"%s}`, loginID+r.ID, method, params)
}

// answer reads a JSON-RPC reply. A refused login is a result of false, and not an error.
func answer(frame []byte) *stream.Ack {
	fields := venuekit.Fields(frame)
	if fields["error"] != "" {
		detail := venuekit.Fields([]byte(fields["error"]))
		e := &feeds.VenueError{Err: feeds.ErrRefused, Code: detail["code"], Message: cmp.Or(detail["message"], fields["error"])}
		switch e.Code {
		case "-32605":
			e.Err, e.Remedy = auth.ErrRefused, "it needs a login, so set Config.Credentials (PRICEWATCH_FUZE_KEY and PRICEWATCH_FUZE_SECRET)"
		case "-32000":
			e.Err = feeds.ErrUnavailable
		}
		return &stream.Ack{Err: e}
	}
	switch {
	case fields["id"] != strconv.Itoa(loginID):
		return nil
	case fields["result"] == "true":
		return &stream.Ack{Login: true}
	}
	return &stream.Ack{Err: &feeds.VenueError{Err: auth.ErrRefused}}
}

// explain reads {"code":404,"data":null,"error":"no such pair"}, which comes
// with status 200, and {"status":401,"message":"rejected"}.
func explain(status int, body []byte) *feeds.VenueError {
	fields := venuekit.Fields(body)
	if status/100 != 2 && fields["message"] != "" {
		return &feeds.VenueError{Message: fields["message"]}
	}
	if cmp.Or(fields["code"], "200") == "200" && fields["error"] == "" {
		return nil
	}
	if status/100 == 2 {
		status, _ = strconv.Atoi(fields["code"])
	}
	return &feeds.VenueError{Err: web.Class(status), Code: fields["code"], Message: fields["error"]}
}
