package testserver

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// forepaas takes any stream name, and its symbols are market ids. No frame of
// the venue's is known, so the fake's say that they are made up.
type forepaas struct{ *Server }

func (*forepaas) symbols() []string        { return []string{"101", "102"} }
func (*forepaas) greet(*session)           {}
func (*forepaas) receive(*session, []byte) {}
func (*forepaas) update(*market, change)   {}

func (p *forepaas) upgrade(c *session, r *http.Request) *reply {
	name, found := strings.CutPrefix(r.URL.Path, "/socket/")
	id := r.URL.Query().Get("marketId")
	if p.stats.Subscribes++; !found || p.listed(id) == nil {
		return notFound
	}
	c.subscribe(name + "/" + id)
	c.alias = "market " + strings.ToUpper(id)
	return nil
}

func (p *forepaas) publish(m *market, e feeds.Event) {
	if t, isTrade := e.(feeds.Trade); isTrade {
		p.send("market "+m.symbol, "", func() string {
			return fmt.Sprintf(`{"madeUp":true,"marketId":%s,"id":%s,"price":%s}`, quote(m.symbol), quote(t.ID), t.Price)
		})
	}
}

func (p *forepaas) check(r *http.Request, body []byte) string {
	h := r.Header
	ms, _ := strconv.ParseInt(h.Get("X-Timestamp"), 10, 64)
	signature, err := base64.StdEncoding.DecodeString(h.Get("X-Signature"))
	digest := sha256.Sum256(fmt.Appendf(nil, "%s\n%s\n%s\n%s\n%s\n%s",
		r.Method, h.Get("Content-Type"), r.URL.EscapedPath(), body, h.Get("X-Timestamp"), h.Get("X-Nonce")))
	switch {
	case h.Get("X-API-KEY") != p.keys.current.Key.Reveal():
		return "unknown api key"
	case h.Get("Content-Type") != "application/json" || h.Get("X-Nonce") == "":
		return "a header is missing"
	case !p.timely(time.UnixMilli(ms), 5*time.Minute):
		return "timestamp expired"
	case err != nil || rsa.VerifyPKCS1v15(p.keys.rsa, crypto.SHA256, digest[:], signature) != nil:
		return "invalid signature"
	case !p.fresh(h.Get("X-Nonce")):
		return "nonce already used"
	}
	return ""
}

func (p *forepaas) issue() string {
	if p.keys.tokens == nil || len(p.keys.tokens) >= maxRemembered {
		p.keys.tokens = map[string]time.Time{}
	}
	expires := p.now().Add(cmp.Or(p.rules.TokenLifetime, time.Hour))
	encode := base64.RawURLEncoding.EncodeToString
	token := encode([]byte(`{"alg":"HS256"}`)) + "." + encode(fmt.Appendf(nil, `{"exp":%.3f}`, float64(expires.UnixMilli())/1000)) + "." + rand.Text()
	p.keys.tokens[token] = expires
	p.stats.Tokens++
	return token
}

func (p *forepaas) rest(r *http.Request, body []byte) *reply {
	path := r.URL.Path
	authorize := path == "/api/user/openapi/authorize"
	public := strings.HasPrefix(path, "/api/market/") || path == "/api/order/activity/query-market-activity"
	problem := ""
	if authorize || public && r.Header.Get("X-Signature") != "" {
		problem = p.verdict(p.check(r, body), r, nil)
	} else if !public && p.now().After(p.keys.tokens[strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")]) {
		problem = p.verdict("invalid token", r, nil)
	}
	switch {
	case problem != "":
		return &reply{http.StatusUnauthorized, `{"code":401,"msg":` + quote(problem) + `}`}
	case authorize && !bytes.Contains(body, []byte(`"marchantUserId"`)):
		return ok(`{"code":400,"msg":"marchantUserId is required"}`)
	case authorize:
		return ok(`{"code":200,"msg":"success","data":{"token":"%s"}}`, p.issue())
	case path == "/api/market/openapi/category":
		return ok(`{"code":200,"msg":"success","data":[{"id":21,"name":"Weather"},{"id":22,"name":"Science"}]}`)
	}
	return ok(`{"code":200,"msg":"success","data":{"madeUp":true,"path":%s}}`, quote(path))
}
