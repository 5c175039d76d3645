package testserver

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// fuze takes the harsher reading of what is unknown: statistics need a login, and
// a second quote request replaces the first. It accepts a REST timestamp of now,
// or of an hour ahead.
type fuze struct{ *Server }

func (fuze) symbols() []string                      { return []string{"ETH_AED", "BTC_AED", "SOL_AED"} }
func (fuze) upgrade(*session, *http.Request) *reply { return nil }
func (fuze) greet(*session)                         {}
func (fuze) update(*market, change)                 {}

func (p fuze) receive(c *session, frame []byte) {
	var r struct {
		ID     json.Number `json:"id"`
		Method string      `json:"method"`
		Params struct {
			Key    string `json:"apiKey"`
			Secret string `json:"apiSecret"`
			Symbol string `json:"symbol"`
		} `json:"params"`
	}
	fail := func(code int, message string) {
		c.say(`{"jsonrpc":"2.0","id":%s,"error":{"code":%d,"message":%s}}`, cmp.Or(r.ID, "null"), code, quote(message))
	}
	switch {
	case json.Unmarshal(frame, &r) != nil:
		fail(-32700, "Parse error")
	case r.ID == "" || r.ID == "0": // a notification, which gets no reply
	case r.Method == "rpc.login":
		problem := "login refused"
		if secret, known := p.keys.secrets[r.Params.Key]; known && secret == r.Params.Secret {
			problem = ""
		}
		if problem = p.verdict(problem, nil, frame); problem == "" {
			c.login(func() { c.say(`{"jsonrpc":"2.0","id":%s,"result":true}`, r.ID) })
		} else if p.rules.EchoCredentials {
			fail(-32604, problem)
		} else {
			c.say(`{"jsonrpc":"2.0","id":%s,"result":false}`, r.ID)
		}
	case r.Method != "quote_request" && r.Method != "market_data_request":
		fail(-32601, "Method not found")
	case c.mayAsk(1, 0) != "" || !c.loggedIn:
		fail(-32605, "Method forbidden")
	case r.Method == "market_data_request":
		c.subscribe(r.Method)
	case p.listed(r.Params.Symbol) == nil:
		c.say(`{"method":"quote_request","response":{"code":404,"error":"no such pair","data":null}}`)
	default:
		for channel := range c.channels {
			if channel != "market_data_request" {
				delete(c.channels, channel)
			}
		}
		c.subscribe("quote_request/" + r.Params.Symbol)
	}
}

func fuzeAsset(t feeds.Ticker) string {
	asset, currency, _ := strings.Cut(t.Symbol, "_")
	return fmt.Sprintf(`{"asset":%s,"policies":{"LOCAL_CURRENCY":%s,"CURRENT_PRICE":%s,"PRICE_CHANGE_PERCENT_1H":null%s}}`, quote(asset), quote(currency),
		t.Price, bare("HIGH_24HR", t.High)+bare("LOW_24HR", t.Low)+bare("PRICE_CHANGE_PERCENT_24H", t.ChangePercent))
}

func (p fuze) publish(m *market, e feeds.Event) {
	const envelope = `{"method":"%s","response":{"code":200,"error":null,"data":%s}}`
	switch e := e.(type) {
	case feeds.Quote:
		p.send("quote_request/"+m.symbol, "", func() string {
			return fmt.Sprintf(envelope, "quote_request", fmt.Sprintf(`{"symbol":%s,"buyPrice":%s,"sellPrice":%s}`, quote(m.symbol), e.Bid.Value, e.Ask.Value))
		})
	case feeds.Ticker:
		p.send("market_data_request", "", func() string {
			return fmt.Sprintf(envelope, "market_data_request", fmt.Sprintf(`{"timestamp":%d,"data":[%s]}`, p.at.UnixMilli(), fuzeAsset(e)))
		})
	}
}

// rewrite parses a JSON value and writes it again, as a server in JavaScript
// would. It keeps the order of keys, and does not move numeric ones to the front.
func rewrite(dec *json.Decoder) string {
	token, _ := dec.Token()
	switch token := token.(type) {
	case json.Delim:
		var parts []string
		for dec.More() {
			part := rewrite(dec)
			if token == '{' {
				part += ":" + rewrite(dec)
			}
			parts = append(parts, part)
		}
		end, _ := dec.Token()
		return fmt.Sprint(token) + strings.Join(parts, ",") + fmt.Sprint(end)
	case string:
		return quote(token)
	}
	text, _ := json.Marshal(token)
	return string(text)
}

func (p fuze) check(r *http.Request, body []byte) string {
	var query []string
	for pair := range strings.FieldsFuncSeq(r.URL.RawQuery, func(r rune) bool { return r == '&' }) {
		key, value, _ := strings.Cut(pair, "=")
		key, _ = url.QueryUnescape(key)
		value, _ = url.QueryUnescape(value)
		query = append(query, quote(key)+":"+quote(value))
	}
	if len(body) == 0 {
		body = []byte("{}")
	}
	if !json.Valid(body) {
		return "malformed body"
	}
	ts := r.Header.Get("X-TIMESTAMP")
	seconds, _ := strconv.ParseInt(ts, 10, 64)
	text := fmt.Sprintf(`{"body":%s,"query":{%s},"url":%s,"ts":"%s"}`,
		rewrite(json.NewDecoder(bytes.NewReader(body))), strings.Join(query, ","), quote(r.URL.EscapedPath()), ts)
	secret, known := p.keys.secrets[r.Header.Get("X-API-KEY")]
	timely := p.timely(time.Unix(seconds, 0), time.Minute) || p.timely(time.Unix(seconds-3600, 0), time.Minute)
	if !known || !timely || !macMatches(secret, text, r.Header.Get("X-SIGNATURE")) {
		return "rejected"
	}
	return ""
}

func (p fuze) rest(r *http.Request, body []byte) *reply {
	if problem := p.verdict(p.check(r, body), r, nil); problem != "" {
		return &reply{http.StatusUnauthorized, `{"status":401,"message":` + quote(problem) + `}`}
	}
	switch m := p.listed(strings.TrimPrefix(r.URL.Path, "/api/v1/price/current/")); {
	case r.URL.Path == "/api/v1/asset/assets":
		return ok(`{"code":200,"error":null,"data":%s}`, list(p.markets, func(m *market) string { return fuzeAsset(m.ticker) }))
	case r.URL.Path == "/api/v1/org/", r.URL.Path == "/api/v1/user/":
		return ok(`{"code":200,"error":null,"data":{}}`)
	case m != nil && r.Method == http.MethodPost:
		return ok(`{"code":200,"error":null,"data":{"timestamp":%d,"value":%s}}`, p.now().UnixMilli(), m.ticker.Price)
	}
	return ok(`{"code":404,"data":null,"error":"no such pair or path"}`)
}
