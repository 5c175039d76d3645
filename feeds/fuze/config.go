// Package fuze describes the Fuze broker's quotes and asset statistics. It logs
// in with a JSON-RPC frame. Its frames are known from samples in its docs alone.
package fuze

import (
	"cmp"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/stream"
)

// Config says where Fuze is and how to reach it.
type Config struct {
	// URL is required, since only the staging socket is published:
	// wss://staging-ws.api.fuze.finance.
	URL string
	// RESTURL is the REST base, such as https://api.fuze.finance. If empty, REST goes to URL's host.
	RESTURL string
	// Credentials has Key and Secret. The login carries the secret itself.
	Credentials auth.Source
	Network     stream.Network
	// TimestampOffset is as auth.Fuze's Offset: one hour if nil.
	TimestampOffset *time.Duration
	// UserAgent is sent with the upgrade. If empty it is Mozilla/5.0, as in Fuze's sample.
	UserAgent string
}

// Venue is Fuze. It is safe for concurrent use.
//
// Quotes takes pairs such as "ETH_AED", and Tickers takes assets such as "SOL".
// The raw channels are "quote_request/PAIR" and "market_data_request".
type Venue struct {
	base      venuekit.Base
	userAgent string
}

// New returns the venue. A mistake in cfg is reported when it is used.
func New(cfg Config) *Venue {
	return &Venue{userAgent: cmp.Or(cfg.UserAgent, "Mozilla/5.0"), base: venuekit.New(venuekit.Settings{
		Name: "fuze", URL: cfg.URL, RESTURL: cfg.RESTURL, Credentials: cfg.Credentials, Network: cfg.Network,
		Signer: auth.Fuze{Offset: cfg.TimestampOffset}, Explain: explain,
	})}
}

// Spec implements stream.Venue.
func (v *Venue) Spec() stream.Spec {
	spec := v.base.Spec
	spec.Route = v.route
	return spec
}

const (
	methodQuote = "quote_request"
	methodStats = "market_data_request"
)

func (v *Venue) route(s feeds.Selector) (stream.Route, error) {
	r := stream.Route{Symbol: strings.ToUpper(s.Symbol)}
	switch s.Kind {
	case feeds.KindQuote:
		if s.Symbol == "" {
			return r, v.base.NeedSymbol(s, "ETH_AED")
		}
		r.Channel, r.StaleAfter = methodQuote+"/"+r.Symbol, venuekit.Busy
	case feeds.KindTicker:
		r.Channel, r.StaleAfter = methodStats, 5*time.Minute // its pace is unknown
		r.Keep, r.Names = venuekit.Only(r.Symbol)
	case feeds.KindRaw:
		switch pair, isQuote := strings.CutPrefix(s.Symbol, methodQuote+"/"); {
		case isQuote && pair != "":
			r.Channel = methodQuote + "/" + strings.ToUpper(pair)
		case s.Symbol == methodStats:
			r.Channel = methodStats
		default:
			return r, v.base.Unsupported(s, "its channels are quote_request/PAIR and market_data_request")
		}
		r.Symbol = r.Channel
	default:
		return r, v.base.Unsupported(s, "its topics are ticker, quotes and raw")
	}
	// Whether statistics need a login is unknown, so they are tried without credentials.
	r.Endpoint, r.Private = v.endpoint(r.Channel), r.Channel != methodStats
	return r, nil
}
