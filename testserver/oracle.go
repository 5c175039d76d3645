package testserver

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// oracle assumes that an asset's stream has the broadcast's frames, and makes up its REST replies.
type oracle struct{ *Server }

func (oracle) symbols() []string        { return []string{"BTC-USD", "ETH-USD", "SOL-USD"} }
func (oracle) greet(*session)           {}
func (oracle) receive(*session, []byte) {}
func (oracle) update(*market, change)   {}

func (o oracle) authenticate(r *http.Request, body []byte, key, signature, timestamp string) *reply {
	if len(o.keys.secrets) == 0 {
		return nil
	}
	secret, known := o.keys.secrets[key]
	ms, err := strconv.ParseInt(timestamp, 10, 64)
	var problem string
	switch {
	case key == "":
		problem = "Missing API key"
	case !known:
		problem = "Unknown API key"
	case signature == "":
		problem = "Missing signature"
	case timestamp == "":
		problem = "Missing timestamp"
	case err != nil:
		problem = "Invalid timestamp"
	case !o.timely(time.UnixMilli(ms), 30*time.Second):
		problem = "Timestamp outside allowable window"
	case !macMatches(secret, fmt.Sprintf("%s%s%s%x", r.Method, r.URL.EscapedPath(), timestamp, sha256.Sum256(body)), signature):
		problem = "Invalid signature"
	case !o.fresh(key + " " + timestamp):
		problem = "Replay detected"
	}
	if problem = o.verdict(problem, r, nil); problem != "" {
		return &reply{http.StatusUnauthorized, `{"message":` + quote(problem) + `}`}
	}
	return nil
}

func (o oracle) upgrade(c *session, r *http.Request) *reply {
	q := r.URL.Query()
	either := func(name, alias string) string { return cmp.Or(q.Get(name), q.Get(alias)) }
	if refusal := o.authenticate(r, nil, either("apiKey", "key"), either("signature", "sig"), either("timestamp", "ts")); refusal != nil {
		return refusal
	}
	o.stats.Subscribes++
	frequency, err := strconv.ParseUint(cmp.Or(q.Get("frequency"), "0"), 10, 31)
	switch {
	case r.URL.Path == "/api/ws/prices":
		c.subscribe("prices")
	case r.URL.Path != "/api/ws/price":
		return notFound
	case o.listed(q.Get("assetId")) == nil || err != nil:
		return &reply{http.StatusBadRequest, `{"message":"Unknown assetId or bad frequency"}`}
	default:
		c.subscribe("price/" + strings.ToLower(q.Get("assetId")))
		c.every = time.Duration(frequency) * time.Millisecond
	}
	return nil
}

func oraclePrice(t feeds.Ticker) string {
	return fmt.Sprintf(`{"symbol":%s,"price":%s%s}`, quote(t.Symbol), t.Price, bare("priceChange24h", t.ChangePercent))
}

func (o oracle) publish(m *market, e feeds.Event) {
	t, isTicker := e.(feeds.Ticker)
	if !isTicker {
		return
	}
	frame := func() string { return `{"type":"price_update","data":` + oraclePrice(t) + `}` }
	o.send("prices", "", frame)
	channel := "price/" + strings.ToLower(m.symbol)
	for _, c := range o.sessions {
		if c.listens(channel, "") && (o.exact || time.Since(c.sentAt) >= c.every) {
			c.sentAt = time.Now()
			c.sendTo(channel, frame())
		}
	}
}

func (o oracle) rest(r *http.Request, body []byte) *reply {
	if r.URL.Path == "/health" {
		return ok(`{"status":"ok"}`)
	}
	h := r.Header
	if refusal := o.authenticate(r, body, h.Get("x-api-key"), h.Get("x-signature"), h.Get("x-timestamp")); refusal != nil {
		return refusal
	}
	asset, history := strings.CutSuffix(strings.TrimPrefix(r.URL.Path, "/api/assets/"), "/history")
	switch m := o.market(asset); {
	case r.URL.Path == "/api/overview":
		return ok(`{"assets":%d}`, len(o.markets))
	case r.URL.Path == "/api/asset-classes":
		return ok(`{"data":["crypto"]}`)
	case r.URL.Path == "/api/assets":
		return ok(`{"data":%s}`, list(o.markets, func(m *market) string { return oraclePrice(m.ticker) }))
	case m == nil:
		return notFound
	case history:
		return ok(`{"data":%s}`, list(top(m.trades, 100), func(t feeds.Trade) string { return t.Price.String() }))
	default:
		return ok("%s", oraclePrice(m.ticker))
	}
}
