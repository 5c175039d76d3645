package edgex

import (
	"cmp"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/stream"
)

// endpoints returns the two sockets, whose paths say v1 in both versions.
func (v *Venue) endpoints(signer auth.Signer) (public, private *stream.Endpoint) {
	newDecoder := func() stream.Decoder { return v.newDecoder().decode }
	private = &stream.Endpoint{
		URL:        v.base.Socket + "/api/v1/private/ws",
		Needs:      []auth.Field{auth.FieldAccount, auth.FieldKey, auth.FieldSecret, auth.FieldPassphrase},
		Signer:     upgradeSigner{signer, !v.v1},
		NewDecoder: newDecoder,
	}
	if v.v1 {
		private.Needs = []auth.Field{auth.FieldAccount, auth.FieldPrivateKey}
	}
	public = &stream.Endpoint{
		URL:         v.base.Socket + "/api/v1/public/ws",
		Subscribe:   request("subscribe"),
		Unsubscribe: request("unsubscribe"),
		NewDecoder:  newDecoder,
		MaxInFlight: 32,
	}
	if v.signPublic {
		public.Needs, public.Signer = private.Needs, private.Signer
	}
	return public, private
}

// upgradeSigner adds the account, and on V2 the timestamp, to the query that it signs.
type upgradeSigner struct {
	signer    auth.Signer
	timestamp bool
}

func (u upgradeSigner) Sign(r auth.Request) (auth.Signature, error) {
	if err := r.Credentials.Require(auth.FieldAccount); err != nil {
		return auth.Signature{}, err
	}
	added := auth.Signature{Query: map[string]auth.Secret{"accountId": auth.NewSecret(r.Credentials.Account)}}
	if u.timestamp {
		added.Query["timestamp"] = auth.NewSecret(strconv.FormatInt(r.Time.UnixMilli(), 10))
	}
	r.URL = new(*cmp.Or(r.URL, &url.URL{}))
	for name := range r.URL.Query() {
		delete(added.Query, name)
	}
	added.Apply(r.URL, nil)
	signature, err := u.signer.Sign(r)
	signature.Query = added.Query
	return signature, err
}

func request(verb string) func(stream.Request) []byte {
	return func(r stream.Request) []byte {
		return fmt.Appendf(nil, `{"type":"%s","channel":%s}`, verb, venuekit.Quote(r.Channels[0]))
	}
}

// answer reads the frames that are not data:
//
//	{"type":"ping","time":"1800000000000"}
//	{"type":"subscribed","channel":"trades.30000002"}
//	{"type":"error","request":"{\"type\":\"subscribe\",\"channel\":\"nope\"}","content":{"code":"...","msg":"..."}}
func answer(kind string, frame []byte, f *stream.Frame) {
	switch fields := venuekit.Fields(frame); kind {
	case "ping":
		f.Reply = fmt.Appendf(nil, `{"type":"pong","time":%s}`, venuekit.Quote(fields["time"]))
	case "subscribed":
		f.Ack = &stream.Ack{Channel: fields["channel"]}
	case "error":
		f.Ack = &stream.Ack{Err: failure(venuekit.Fields([]byte(fields["content"])))}
		if fields["request"] != "" {
			request := venuekit.Fields([]byte(fields["request"]))
			if f.Ack.Channel = request["channel"]; request["type"] != "subscribe" {
				f.Ack.Channel = "(no subscribe)"
			}
		}
	}
}

func failure(fields map[string]string) *feeds.VenueError {
	e := &feeds.VenueError{Code: fields["code"], Message: fields["msg"]}
	switch code := strings.TrimPrefix(e.Code, "GATEWAY_"); code {
	case "INVALID_CONTRACT_ID":
		e.Err, e.Remedy = feeds.ErrUnknownSymbol, "give a contract's name or id"
	case "INVALID_API_KEY", "SIGNATURE_ERROR":
		e.Err = auth.ErrRefused
	case "RATE_LIMIT_EXCEEDED":
		e.Err = feeds.ErrRateLimited
	case "INTERNAL_ERROR":
		e.Err = feeds.ErrUnavailable
	}
	return e
}

// explain reads {"code":"INVALID_DEPTH_LEVEL","msg":"..."}, which can come with status 200.
func explain(_ int, body []byte) *feeds.VenueError {
	fields := venuekit.Fields(body)
	if code := fields["code"]; code == "" || code == "SUCCESS" {
		return nil
	}
	return failure(fields)
}
