package forepaas

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/pricewatch/pricewatch/internal/web"
)

const pathActivity = "/api/order/activity/query-market-activity"

// Do calls a path, which may have a query, and returns the body.
//
// Authorize is signed, and a public market path is signed if there are
// credentials. Any other path is a user's: it gets the JWT, which is fetched and
// renewed as needed. With no UserID or UserEmail it is signed instead.
func (v *Venue) Do(ctx context.Context, method, path string, body []byte) (json.RawMessage, error) {
	client, signing := v.base.REST, web.Signed
	switch bare, _, _ := strings.Cut(path, "?"); {
	case bare == pathAuthorize:
	case bare == pathActivity, strings.HasPrefix(bare, "/api/market/"):
		signing = web.IfPossible
	default:
		if creds, _ := web.Ask(ctx, client.Credentials); creds.UserID+creds.UserEmail != "" {
			client, signing = v.user, web.Unsigned
		}
	}
	reply, err := client.Do(ctx, method, path, body, signing)
	return reply.Body, err
}

// Category is a group of markets.
type Category struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

// Categories lists the categories.
func (v *Venue) Categories(ctx context.Context) ([]Category, error) {
	body, err := v.base.REST.Get(ctx, "/api/market/openapi/category", nil, web.Unsigned)
	return web.Data[[]Category](v.base.REST, body, err)
}

// Markets lists markets. The parameters and the reply are undocumented.
func (v *Venue) Markets(ctx context.Context, query url.Values) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/api/market/openapi/market/list", query, web.Unsigned)
}

// Outcomes returns a market's outcomes. The reply is undocumented.
func (v *Venue) Outcomes(ctx context.Context, marketID string) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/api/market/openapi/"+web.Segment(marketID)+"/outcome", nil, web.Unsigned)
}

// Process returns a market's progress. The reply is undocumented.
func (v *Venue) Process(ctx context.Context, marketID string) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/api/market/query/"+web.Segment(marketID)+"/market-process", nil, web.Unsigned)
}

// Activity returns market activity. The parameters and the reply are undocumented.
func (v *Venue) Activity(ctx context.Context, query url.Values) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, pathActivity, query, web.Unsigned)
}

// TopHolders returns the largest holders. The body and the reply are undocumented.
func (v *Venue) TopHolders(ctx context.Context, body json.RawMessage) (json.RawMessage, error) {
	reply, err := v.base.REST.Do(ctx, http.MethodPost, "/api/market/query/getTopHolders", body, web.Unsigned)
	return reply.Body, err
}
