// Package forepaas describes the ForePaaS prediction markets. Their signing and
// the form of their socket URL are documented, but no stream name and no frame
// is, so the only topic is raw.
package forepaas

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/stream"
)

// Config says how to reach ForePaaS. Its zero value gives the public data of the development host.
type Config struct {
	// URL and RESTURL replace that host with the one that a merchant was given.
	// With only one set, both use its host.
	URL, RESTURL string
	// Credentials has Key and PrivateKey, and for user calls UserID and UserEmail.
	// Streams need none.
	Credentials auth.Source
	Network     stream.Network
	// FindToken picks the JWT out of the reply to authorize, whose form is
	// undocumented. If nil, the usual members, headers and cookies are searched.
	FindToken func(header http.Header, body []byte) (string, error)
}

// Venue is ForePaaS. It is safe for concurrent use.
//
// A raw channel is "STREAM/MARKET_ID".
type Venue struct {
	base      venuekit.Base
	session   *auth.Session
	user      *web.Client // goes through the session
	findToken func(http.Header, []byte) (string, error)
}

// New returns the venue. A mistake in cfg is reported when it is used.
func New(cfg Config) *Venue {
	const host = "https://apidev.forepass.org"
	v := &Venue{findToken: cfg.FindToken, base: venuekit.New(venuekit.Settings{
		Name: "forepaas", URL: cfg.URL, RESTURL: cfg.RESTURL, Credentials: cfg.Credentials, Network: cfg.Network,
		DefaultURL: host, DefaultRESTURL: host, Signer: auth.ForePaaS{}, Explain: explain,
	})}
	if v.findToken == nil {
		v.findToken = findToken
	}
	v.user = new(*v.base.REST)
	v.session = &auth.Session{Authorize: v.authorize, Clock: v.user.Clock, Base: v.user.Transport, AllowPlaintext: v.user.AllowPlaintext}
	v.user.Transport = v.session
	return v
}

// Spec implements stream.Venue.
func (v *Venue) Spec() stream.Spec {
	spec := v.base.Spec
	spec.Route = v.route
	return spec
}

func (v *Venue) route(s feeds.Selector) (stream.Route, error) {
	name, market, _ := strings.Cut(s.Symbol, "/")
	if s.Kind != feeds.KindRaw || name == "" || market == "" {
		return stream.Route{}, v.base.Unsupported(s, "its frames are undocumented, so its only topic is raw:STREAM/MARKET_ID")
	}
	decode := func(data []byte, f *stream.Frame) error {
		f.Channel = s.Symbol
		return scan.Check(data)
	}
	return stream.Route{Channel: s.Symbol, Endpoint: &stream.Endpoint{
		URL:        v.base.Socket + "/socket/" + web.Segment(name) + "?marketId=" + url.QueryEscape(market),
		NewDecoder: func() stream.Decoder { return decode },
	}}, nil
}
