package fuze

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/web"
)

// Do signs and calls a path, which may have a query, and returns the body.
func (v *Venue) Do(ctx context.Context, method, path string, body []byte) (json.RawMessage, error) {
	reply, err := v.base.REST.Do(ctx, method, path, body, web.Signed)
	return reply.Body, err
}

// Ticker returns a pair's current price. If that is zero, the error wraps feeds.ErrUnavailable.
func (v *Venue) Ticker(ctx context.Context, pair string) (feeds.Ticker, error) {
	pair = strings.ToUpper(pair)
	body, err := v.Do(ctx, http.MethodPost, "/api/v1/price/current/"+web.Segment(pair), nil)
	var s scan.Scanner
	ticker, err := venuekit.Member(v.base, &s, body, err, "data", func() feeds.Ticker {
		var at time.Time
		var price optional
		for more := s.Object(); more; more = s.Member() {
			switch string(s.Key) {
			case "timestamp":
				at = s.Time()
			case "value":
				price = s.Optional()
			default:
				s.Skip()
			}
		}
		t := feeds.Ticker{Header: v.base.Header(pair, at), Price: s.Need(price, "value")}
		venuekit.CheckTicker(&s, &t)
		return t
	})
	return v.base.Traded(ticker, err)
}

// Asset is a coin that the broker deals in.
type Asset struct {
	Asset       string  `json:"asset"`
	Description string  `json:"description"`
	Chains      []Chain `json:"chainsAndNetworks"`
	// Policies has the statistics, such as CURRENT_PRICE. Any of them may be missing.
	Policies map[string]json.RawMessage `json:"policies"`
}

// Chain is a network on which an Asset moves.
type Chain struct {
	Chain   string `json:"chain"`
	Network string `json:"network"`
}

// Assets lists the assets.
func (v *Venue) Assets(ctx context.Context) ([]Asset, error) {
	body, err := v.Do(ctx, http.MethodGet, "/api/v1/asset/assets", nil)
	return web.Data[[]Asset](v.base.REST, body, err)
}
