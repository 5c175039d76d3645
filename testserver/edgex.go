package testserver

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// edgex is both versions. V1's book versions follow its docs, and its clock window is taken to be V2's.
type edgex struct {
	*Server
	v1      bool
	views   map[string]view // of each depth channel
	version int             // of the account
	account map[string]map[string]string
}

func (p *edgex) symbols() []string {
	if p.v1 {
		return []string{"BTCUSDT", "ETHUSDT", "SOLUSDT"}
	}
	return []string{"BTCUSDC", "ETHUSDC", "SOLUSDC"}
}

func (p *edgex) contractID(m *market) string {
	if p.v1 {
		return strconv.Itoa(10000001 + m.index)
	}
	return strconv.Itoa(30000001 + m.index)
}

func (p *edgex) contract(id string) *market {
	n, _ := strconv.Atoi(id)
	if i := n%10000000 - 1; i >= 0 && i < len(p.markets) && p.contractID(p.markets[i]) == id {
		return p.listed(p.markets[i].symbol)
	}
	if p.playback != nil {
		return p.listed(id)
	}
	return nil
}

func edgexError(status int, code, message string) *reply {
	return &reply{status, fmt.Sprintf(`{"code":"%s","data":null,"msg":%s,"errorParam":null}`, code, quote(message))}
}

// flatten writes a JSON value as edgeX signs it.
func flatten(value json.RawMessage) string {
	var object map[string]json.RawMessage
	var array []json.RawMessage
	var text string
	var parts []string
	switch {
	case json.Unmarshal(value, &text) == nil: // null too
		return text
	case json.Unmarshal(value, &object) == nil:
		for _, key := range slices.Sorted(maps.Keys(object)) {
			parts = append(parts, key+"="+flatten(object[key]))
		}
	case json.Unmarshal(value, &array) == nil:
		for _, item := range array {
			parts = append(parts, flatten(item))
		}
	default:
		return strings.TrimSpace(string(value))
	}
	return strings.Join(parts, "&")
}

// authenticate checks a request that is private or has a signature.
func (p *edgex) authenticate(r *http.Request, body []byte) *reply {
	h, q, keys := r.Header, r.URL.Query(), p.keys.current
	timestamp, signature := h.Get("X-edgeX-Timestamp"), h.Get("X-edgeX-Signature")
	if p.v1 {
		timestamp, signature = h.Get("X-edgeX-Api-Timestamp"), h.Get("X-edgeX-Api-Signature")
	}
	if signature == "" && !strings.Contains(r.URL.Path, "/private/") {
		return nil
	}
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(q)) {
		pairs = append(pairs, key+"="+strings.Join(q[key], "&"+key+"="))
	}
	parameters := strings.Join(pairs, "&")
	if len(body) > 0 {
		parameters = flatten(body)
	}
	text := timestamp + r.Method + r.URL.EscapedPath() + parameters
	ms, _ := strconv.ParseInt(timestamp, 10, 64)

	status, code, problem := http.StatusUnauthorized, "SIGNATURE_ERROR", ""
	switch {
	case timestamp == "" || signature == "":
		status, code, problem = http.StatusBadRequest, "GATEWAY_HEADER_REQUIRED", "a signing header is missing"
	case !p.v1 && (h.Get("X-edgeX-Api-Key") != keys.Key.Reveal() || h.Get("X-edgeX-Passphrase") != keys.Passphrase.Reveal()):
		code, problem = "INVALID_API_KEY", "invalid api key "+h.Get("X-edgeX-Api-Key")
	case q.Has("accountId") && q.Get("accountId") != keys.Account:
		problem = "the account is not this key's"
	case !p.timely(time.UnixMilli(ms), time.Minute):
		problem = "timestamp expired"
	case p.v1 && !starkVerify(p.keys.stark, text, signature),
		!p.v1 && !macMatches(base64.StdEncoding.EncodeToString([]byte(keys.Secret.Reveal())), text, signature):
		problem = "signature error"
	case !p.fresh(fmt.Sprintf("%s %x", signature[:16], sha256.Sum256([]byte(text)))):
		problem = "signature already used"
	}
	if problem = p.verdict(problem, r, nil); problem != "" {
		return edgexError(status, code, problem)
	}
	return nil
}

func (p *edgex) upgrade(c *session, r *http.Request) *reply {
	private := r.URL.Path == "/api/v1/private/ws"
	switch q := r.URL.Query(); {
	case !private && r.URL.Path != "/api/v1/public/ws":
		return notFound
	case private && (!q.Has("accountId") || !p.v1 && !q.Has("timestamp")):
		return edgexError(http.StatusBadRequest, "GATEWAY_PARAM_REQUIRED", "accountId or timestamp is missing")
	}
	refusal := p.authenticate(r, nil)
	if private && refusal == nil {
		p.stats.Subscribes++
		c.subscribe("private")
	}
	return refusal
}

func (p *edgex) greet(c *session) {
	c.pingEvery, c.idleLimit = 10*time.Second, time.Minute
	c.ping = func() { c.say(`{"type":"ping","time":"%d"}`, c.pingAt.UnixMilli()) }
	c.say(`{"sid":"11111111-2222-3333-4444-%012d","type":"connected"}`, p.stats.Dials)
	c.sendTo("private", p.accountSnapshot())
}

func (p *edgex) receive(c *session, frame []byte) {
	var r struct {
		Type    string `json:"type"`
		Channel string `json:"channel"`
		Time    string `json:"time"`
	}
	_ = json.Unmarshal(frame, &r) // what is malformed is refused below
	code := "GATEWAY_INVALID_CHANNEL"
	switch r.Type {
	case "ping":
		c.say(`{"type":"pong","time":%s}`, quote(r.Time))
		return
	case "pong":
		if ms, _ := strconv.ParseInt(r.Time, 10, 64); ms >= c.openedAt.UnixMilli() && ms <= c.pingAt.UnixMilli() {
			c.beatAt = time.Now()
		}
		return
	case "unsubscribe":
		delete(c.channels, r.Channel)
		c.say(`{"type":"unsubscribed","channel":%s,"request":%s}`, quote(r.Channel), quote(string(frame)))
		return
	case "subscribe":
		var m *market
		if m, code = p.parse(r.Channel); c.mayAsk(1, 1) != "" {
			code = cmp.Or(code, "GATEWAY_TOO_MANY_SUBSCRIPTIONS")
		}
		if code == "" {
			c.subscribe(r.Channel)
			c.say(`{"type":"subscribed","channel":%s,"request":%s}`, quote(r.Channel), quote(string(frame)))
			p.sendSnapshot(c, r.Channel, m)
			return
		}
	}
	c.say(`{"type":"error","request":%s,"content":{"code":"%s","msg":"refused"}}`, quote(string(frame)), code)
}

// parse returns the market that a channel names, or else the error code for it.
func (p *edgex) parse(channel string) (*market, string) {
	var id string
	switch part := strings.Split(channel, "."); {
	case slices.Contains([]string{"ticker.all", "ticker.all.1s", "bookTicker.all.1s", "fundingRate.all", "metadata"}, channel):
		return nil, ""
	case len(part) == 2 && slices.Contains([]string{"ticker", "trades", "fundingRate", "bookTicker"}, part[0]),
		len(part) == 3 && part[0] == "depth" && (part[2] == "15" || part[2] == "200"):
		id = part[1]
	case len(part) == 4 && part[0] == "kline":
		id = part[2]
	default:
		return nil, "GATEWAY_INVALID_CHANNEL"
	}
	if m := p.contract(id); m != nil {
		return m, ""
	}
	if p.v1 {
		return nil, "INVALID_CONTRACT_ID"
	}
	return nil, "GATEWAY_INVALID_CONTRACT_ID"
}
