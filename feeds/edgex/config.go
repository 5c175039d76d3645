// Package edgex describes the edgeX perpetuals exchange, which signs its
// WebSocket upgrade in headers. V2 is live and signs with HMAC. V1 is deprecated
// and signs on the Stark curve.
//
// Public V2 frames are known from captures, and private ones from trimmed
// samples only, so any field of an order, position or balance may be absent.
package edgex

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/auth/stark"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/stream"
)

// Config says how to reach edgeX. Its zero value gives public data.
type Config struct {
	// URL and RESTURL replace the venue's hosts. With only one set, both use its host.
	URL, RESTURL string
	// Credentials has Account, Key, Secret and Passphrase for V2, or Account and
	// PrivateKey for V1. Orders, fills, positions and balances need them.
	Credentials auth.Source
	Network     stream.Network
	// SignPublic signs the public socket too, to get the book that the account trades against.
	SignPublic bool
	// OmitY makes V1 signatures of r and s alone, as edgeX's SDKs do.
	OmitY bool
}

// Venue is one version of edgeX. It is safe for concurrent use.
//
// A symbol is a contract's name, such as "BTCUSDC", or its id. A raw channel is
// one of the venue's, such as "depth.30000001.15", or "private" for the account's socket.
type Venue struct {
	base            venuekit.Base
	v1              bool
	api             string // the REST path's prefix
	signPublic      bool
	catalog         catalog
	public, private *stream.Endpoint
}

// New returns edgeX V2. A mistake in cfg is reported when it is used.
func New(cfg Config) *Venue {
	return newVenue(cfg, false, "/api/v2", venuekit.Settings{
		Name: "edgex", Signer: auth.EdgeX{},
		DefaultURL: "wss://edgex-quote-prod-v2.edgex.exchange", DefaultRESTURL: "https://edgex-prod-v2.edgex.exchange",
	})
}

// NewV1 returns edgeX V1. A mistake in cfg is reported when it is used.
func NewV1(cfg Config) *Venue {
	return newVenue(cfg, true, "/api/v1", venuekit.Settings{
		Name: "edgex-v1", Signer: stark.Signer{OmitY: cfg.OmitY},
		DefaultURL: "wss://quote.edgex.exchange", DefaultRESTURL: "https://pro.edgex.exchange",
	})
}

func newVenue(cfg Config, v1 bool, api string, s venuekit.Settings) *Venue {
	s.URL, s.RESTURL, s.Credentials, s.Network, s.Explain = cfg.URL, cfg.RESTURL, cfg.Credentials, cfg.Network, explain
	v := &Venue{base: venuekit.New(s), v1: v1, api: api, signPublic: cfg.SignPublic}
	v.public, v.private = v.endpoints(s.Signer)
	v.base.REST.SyncClock = func(ctx context.Context) {
		sent := time.Now()
		if now, err := v.Time(ctx); err == nil {
			v.base.Spec.Clock.Observe(now, sent)
		}
	}
	return v
}

// Spec implements stream.Venue.
func (v *Venue) Spec() stream.Spec {
	spec := v.base.Spec
	spec.Route = v.route
	spec.CatalogPath, spec.LoadCatalog = v.api+pathMetadata, v.catalog.load
	spec.TimePath, spec.ReadTime = v.api+pathTime, func(body []byte) (time.Time, error) { return v.readTime(body, nil) }
	return spec
}

const (
	privateChannel = "private"
	shallow, deep  = 15, 200 // the only depths
	day            = 24 * time.Hour
)

var intervals = map[time.Duration]string{
	time.Minute: "MINUTE_1", 5 * time.Minute: "MINUTE_5", 15 * time.Minute: "MINUTE_15", 30 * time.Minute: "MINUTE_30",
	time.Hour: "HOUR_1", 2 * time.Hour: "HOUR_2", 4 * time.Hour: "HOUR_4", 6 * time.Hour: "HOUR_6", 8 * time.Hour: "HOUR_8",
	12 * time.Hour: "HOUR_12", day: "DAY_1", 7 * day: "WEEK_1", feeds.Month: "MONTH_1",
}

const intervalHelp = "its intervals are 1m, 5m, 15m, 30m, 1h, 2h, 4h, 6h, 8h, 12h, 1d, 1w and 1M"

var privateKinds = []feeds.Kind{feeds.KindOrder, feeds.KindPosition, feeds.KindBalance, feeds.KindFill}

func (v *Venue) route(s feeds.Selector) (stream.Route, error) {
	r := stream.Route{Endpoint: v.public, Private: v.signPublic, Symbol: s.Symbol}
	if slices.Contains(privateKinds, s.Kind) || s.Kind == feeds.KindRaw && s.Symbol == privateChannel {
		// The account's snapshot comes once, on connecting.
		r.Endpoint, r.Private, r.Channel, r.Retain = v.private, true, privateChannel, privateKinds[:3]
		r.Restates = true
	}
	if s.Kind == feeds.KindRaw {
		if s.Symbol == "" {
			return r, v.base.NeedSymbol(s, "ticker.all")
		}
		r.Channel, r.Uncrossed = s.Symbol, strings.HasPrefix(s.Symbol, "bookTicker.")
		return r, nil
	}
	channel, err := v.channel(s, &r)
	if err != nil {
		return r, err
	}
	var id string
	switch {
	case s.Symbol == "" && strings.Contains(channel, "{id}"):
		return r, v.base.NeedSymbol(s, "BTCUSDC")
	case s.Symbol == "":
	case s.Kind == feeds.KindBalance:
		r.Keep, r.Names = v.onlyCoin(s.Symbol)
	default:
		id, err = v.catalog.find(v.base.Spec.Name, s.Symbol)
		if err != nil {
			return r, err
		}
		r.Symbol = v.catalog.name(id)
		if !strings.Contains(channel, "{id}") {
			r.Keep, r.Names = v.onlyContract(id)
		}
	}
	r.Channel = strings.Replace(channel, "{id}", id, 1)
	return r, nil
}

// onlyContract returns a Route's Keep and Names. There are no names while the
// contract's is unknown, since a record may bring it later.
func (v *Venue) onlyContract(id string) (keep func(string) bool, names []string) {
	if name := v.catalog.name(id); name != id {
		names = []string{id, name}
	}
	return func(symbol string) bool { return symbol == "" || symbol == id || symbol == v.catalog.name(id) }, names
}

// onlyCoin is onlyContract for a coin, given by name or id.
func (v *Venue) onlyCoin(wanted string) (keep func(string) bool, names []string) {
	if name := v.catalog.coin(wanted); name != wanted {
		names = []string{wanted, name}
	} else if !isID(wanted) {
		names = []string{wanted}
	}
	return func(coin string) bool { return strings.EqualFold(coin, wanted) || coin == v.catalog.coin(wanted) }, names
}

// channel returns the channel's name, with {id} for the contract.
func (v *Venue) channel(s feeds.Selector, r *stream.Route) (string, error) {
	switch s.Kind {
	case feeds.KindTicker:
		r.StaleAfter = venuekit.Busy
		if s.Symbol == "" {
			r.StaleAfter = venuekit.Paced
			return "ticker.all.1s", nil
		}
		return "ticker.{id}", nil
	case feeds.KindQuote:
		r.StaleAfter, r.Uncrossed = venuekit.Paced, true
		return "bookTicker.all.1s", nil // one contract's own channel sends only a snapshot
	case feeds.KindTrade:
		return "trades.{id}", nil
	case feeds.KindBook, feeds.KindDelta:
		r.StaleAfter = venuekit.Busy
		level, err := v.level(s)
		return fmt.Sprintf("depth.{id}.%d", level), err
	case feeds.KindCandle:
		if intervals[s.Interval] == "" {
			return "", v.base.Unsupported(s, intervalHelp)
		}
		return "kline.LAST_PRICE.{id}." + intervals[s.Interval], nil
	case feeds.KindFunding:
		r.StaleAfter = 5 * time.Minute
		if s.Symbol == "" {
			return "fundingRate.all", nil
		}
		return "fundingRate.{id}", nil
	default:
		return r.Channel, nil
	}
}

func (v *Venue) level(s feeds.Selector) (int, error) {
	switch depth := cmp.Or(s.Depth, deep); {
	case depth <= shallow:
		return shallow, nil
	case depth <= deep:
		return deep, nil
	}
	return 0, v.base.Unsupported(s, "its books have at most 200 levels a side")
}
