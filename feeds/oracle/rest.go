package oracle

import (
	"context"
	"encoding/json"
	"net/url"

	"github.com/pricewatch/pricewatch/internal/web"
)

// No reply of this service is documented, so each is returned as it came.

// Do calls a path, which may have a query, and returns the body. It signs the
// call if there are credentials.
func (v *Venue) Do(ctx context.Context, method, path string, body []byte) (json.RawMessage, error) {
	reply, err := v.base.REST.Do(ctx, method, path, body, web.IfPossible)
	return reply.Body, err
}

// Health returns the health check, which is never signed.
func (v *Venue) Health(ctx context.Context) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/health", nil, web.Unsigned)
}

// Overview returns a summary of the system.
func (v *Venue) Overview(ctx context.Context) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/api/overview", nil, web.IfPossible)
}

// AssetClasses returns the asset classes.
func (v *Venue) AssetClasses(ctx context.Context) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/api/asset-classes", nil, web.IfPossible)
}

// Assets returns a page of assets. The parameters are undocumented, and may be nil.
func (v *Venue) Assets(ctx context.Context, query url.Values) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/api/assets", query, web.IfPossible)
}

// Asset returns one asset, such as "btc-usd".
func (v *Venue) Asset(ctx context.Context, id string) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/api/assets/"+web.Segment(id), nil, web.IfPossible)
}

// History returns an asset's past prices. The parameters are undocumented, and may be nil.
func (v *Venue) History(ctx context.Context, id string, query url.Values) (json.RawMessage, error) {
	return v.base.REST.Get(ctx, "/api/assets/"+web.Segment(id)+"/history", query, web.IfPossible)
}
