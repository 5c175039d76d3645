// Package oracle describes the Oracle App Backend, a price service that signs
// its WebSocket upgrade in the query.
//
// Its authentication is documented, but its frames are known only from one
// third-party client, so the decoder is provisional. The raw topic has every frame.
package oracle

import (
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/stream"
)

// Config says where the service is and how to reach it.
type Config struct {
	// URL is required, such as wss://oracle.example.com.
	URL string
	// RESTURL is the REST base, if it is not on URL's host.
	RESTURL string
	// Credentials has Key and Secret. Without any, nothing is signed, as a
	// development server allows.
	Credentials auth.Source
	Network     stream.Network
}

// Venue is an Oracle service. It is safe for concurrent use.
//
// Tickers with no symbol is the broadcast. With an asset id such as "btc-usd" it
// is that asset's own stream, and Interval is its frequency. The raw channels are
// "prices" and "price/ASSET".
type Venue struct{ base venuekit.Base }

// New returns the venue. A mistake in cfg is reported when it is used.
func New(cfg Config) *Venue {
	return &Venue{venuekit.New(venuekit.Settings{
		Name: "oracle", URL: cfg.URL, RESTURL: cfg.RESTURL, Credentials: cfg.Credentials, Network: cfg.Network,
		Signer: auth.Oracle{}, Explain: explain,
	})}
}

// Spec implements stream.Venue.
func (v *Venue) Spec() stream.Spec {
	spec := v.base.Spec
	spec.Route, spec.TimePath = v.route, "/health"
	return spec
}

const broadcast = "prices"

func (v *Venue) route(s feeds.Selector) (stream.Route, error) {
	asset, stale := strings.ToLower(s.Symbol), max(venuekit.Busy, 5*s.Interval)
	switch {
	case s.Kind == feeds.KindRaw:
		asset, stale = strings.TrimPrefix(asset, "/api/ws/"), 0
		asset = strings.TrimPrefix(asset, "price/")
		if asset == broadcast {
			asset = ""
		}
	case s.Kind != feeds.KindTicker:
		return stream.Route{}, v.base.Unsupported(s, "its topics are ticker and raw")
	}
	if s.Interval%time.Millisecond != 0 {
		return stream.Route{}, v.base.Unsupported(s, "the interval must be whole milliseconds")
	}
	channel, target := broadcast, "/api/ws/prices"
	if asset != "" {
		query := url.Values{"assetId": {asset}}
		if s.Interval > 0 {
			query.Set("frequency", strconv.FormatInt(s.Interval.Milliseconds(), 10))
		}
		channel, target = "price/"+asset, "/api/ws/price?"+query.Encode()
	}
	return stream.Route{Channel: channel, Symbol: asset, StaleAfter: stale, Endpoint: &stream.Endpoint{
		URL:        v.base.Socket + target,
		Needs:      []auth.Field{auth.FieldKey, auth.FieldSecret},
		Signer:     auth.Oracle{InQuery: true},
		NewDecoder: func() stream.Decoder { return (&decoder{channel: channel, asset: asset}).decode },
	}}, nil
}
