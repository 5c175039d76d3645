package testserver

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// spiral takes the harsher reading of what is unknown: a second subscribe to a
// topic replaces the first, and a login's signature is good only once.
type spiral struct{ *Server }

func (spiral) symbols() []string                      { return []string{"BTCUSDT", "ETHBTC"} }
func (spiral) upgrade(*session, *http.Request) *reply { return nil }

func (spiral) greet(c *session) {
	c.idleLimit = time.Minute
	c.say(`{"event":"connected","data":"welcome :)"}`)
}

// check returns what is wrong with a signature, or "".
func (p spiral) check(key, expires, signature, before, after string) string {
	secret, known := p.keys.secrets[key]
	seconds, _ := strconv.ParseInt(expires, 10, 64)
	switch {
	case !known:
		return "unknown api key"
	case seconds < p.now().Unix() || !p.timely(time.Unix(seconds, 0), 2*time.Minute):
		return "request expired, or too far ahead"
	case !macMatches(secret, before+expires+after, signature):
		return "invalid signature"
	}
	return ""
}

type spiralRequest struct {
	Key       string      `json:"api_key"`
	Expires   json.Number `json:"expires"`
	Signature string      `json:"signature"`
	Topic     string      `json:"topic"`
	Symbols   []string    `json:"symbols"`
	All       bool        `json:"all_symbols"`
	Minutes   int         `json:"period_minutes"`
}

func (p spiral) receive(c *session, frame []byte) {
	var envelope struct {
		Event string          `json:"event"`
		Data  json.RawMessage `json:"data"`
	}
	var r spiralRequest
	c.beatAt = time.Now()
	problem := "bad request"
	switch err := json.Unmarshal(frame, &envelope); {
	case err == nil && envelope.Event == "ping":
		c.say(`{"event":"pong","data":%s}`, cmp.Or(string(envelope.Data), "0"))
		return
	case err != nil || json.Unmarshal(envelope.Data, &r) != nil:
	case envelope.Event == "authenticate":
		if problem = p.check(r.Key, r.Expires.String(), r.Signature, "GET/realtime", ""); problem == "" && !p.fresh(r.Signature) {
			problem = "signature already used"
		}
		if problem = p.verdict(problem, nil, frame); problem == "" {
			c.login(func() { c.say(`{"event":"authenticated"}`) })
		}
	case envelope.Event == "subscribe":
		problem = p.subscribe(c, r)
	}
	if problem != "" {
		c.say(`{"event":"error","data":{"code":400,"message":%s}}`, quote(problem))
	}
}

func (p spiral) subscribe(c *session, r spiralRequest) string {
	var channels []string
	for _, symbol := range r.Symbols {
		if channels = append(channels, r.Topic+"/"+symbol); r.Topic == "kline" {
			channels[len(channels)-1] += fmt.Sprint("/", r.Minutes)
		}
	}
	if r.Topic == "account" || r.Topic == "order" && r.All {
		channels, r.Symbols = []string{r.Topic}, nil
	}
	added := slices.DeleteFunc(slices.Clone(channels), func(channel string) bool { _, has := c.channels[channel]; return has })
	if problem := c.mayAsk(len(added), len(added)); problem != "" {
		return problem
	}
	switch {
	case !slices.Contains([]string{"ticker", "orderbook", "trade", "kline", "order", "account"}, r.Topic):
		return "unknown topic"
	case (r.Topic == "order" || r.Topic == "account") && !c.loggedIn:
		return "not authenticated"
	case len(channels) == 0, r.Topic == "kline" && r.Minutes < 1:
		return "missing parameter"
	case slices.ContainsFunc(r.Symbols, func(s string) bool { return p.listed(s) == nil || s != strings.ToUpper(s) }):
		return "unknown symbol"
	}
	for channel := range c.channels {
		if topic, _, _ := strings.Cut(channel, "/"); topic == r.Topic {
			delete(c.channels, channel)
		}
	}
	c.say(`{"event":"subscribed","data":{"topic":"%s","symbols":%s}}`, r.Topic, list(r.Symbols, quote))
	for i, channel := range channels {
		if c.subscribe(channel); r.Topic == "orderbook" && !p.rules.NoSnapshots && slices.Contains(added, channel) {
			m := p.listed(r.Symbols[i])
			c.sendTo(channel, spiralEvent("orderbook", p.rows(m.book(), 2)))
		}
	}
	return ""
}

func spiralEvent(event, data string) string { return `{"event":"` + event + `","data":` + data + `}` }

func spiralSide(s feeds.Side) string {
	return map[feeds.Side]string{feeds.Buy: "bid", feeds.Sell: "ask"}[s]
}

// rows writes a book with its best bid last, as REST does.
func (p spiral) rows(b feeds.Book, kind int) string {
	var rows []string
	for _, l := range slices.Backward(b.Bids) {
		rows = append(rows, fmt.Sprintf(`["%s","%s","bid"]`, padded(l.Price, 1+kind), padded(l.Size, 6)))
	}
	for _, l := range b.Asks {
		rows = append(rows, fmt.Sprintf(`["%s","%s","ask"]`, padded(l.Price, 1+kind), padded(l.Size, 6)))
	}
	return fmt.Sprintf(`{"symbol":%s,"last_update_id":%d,"timestamp":%d,"type":%d,"data":[%s]}`,
		quote(b.Symbol), b.Seq, p.now().UnixMicro(), kind, strings.Join(rows, ","))
}

func (p spiral) update(m *market, u change) {
	p.sendUpdate("orderbook/"+m.symbol, u.fault, func() string {
		b, kind := m.book(), 2
		if !u.snapshot {
			b.Bids, b.Asks, kind = slices.Concat(u.falseBids, u.bids), u.asks, 1
		}
		return spiralEvent("orderbook", p.rows(b, kind))
	})
}

func spiralTrade(t feeds.Trade) string {
	return fmt.Sprintf(`{"id":%s,"side":"%s","symbol":%s,"price":"%s","quantity":"%s","timestamp":%d}`,
		number(t.ID), spiralSide(t.Side), quote(t.Symbol), padded(t.Price, 2), padded(t.Size, 6), t.Time.UnixMicro())
}

func spiralKline(c feeds.Candle) string {
	return fmt.Sprintf(`[%d,"%s","%s","%s","%s","%s",%d,"0",%d]`,
		c.Start.UnixMilli(), c.Open, c.High, c.Low, c.Close, c.Volume.Value, c.Start.Add(c.Interval-time.Second).UnixMilli(), c.Trades.Value)
}

func spiralOrder(o feeds.Order) string {
	return fmt.Sprintf(`{"id":%s,"clt_ord_id":%s,"user_id":7,"symbol":%s,"side":"%s","type":%s,"status":%s%s,"update_time":%d}`,
		number(o.ID), quote(o.ClientID), quote(o.Symbol), spiralSide(o.Side), quote(o.Type), quote(o.Status),
		opt("price", o.Price)+opt("quantity", o.Size)+opt("filled_price", o.AveragePrice)+opt("filled_quantity", o.Filled), o.Time.UnixMicro())
}

func (p spiral) publish(m *market, e feeds.Event) {
	send := func(event, suffix string, data func() string) {
		p.send(event+suffix, event, func() string { return spiralEvent(event, data()) })
	}
	switch e := e.(type) {
	case feeds.Trade:
		send("trade", "/"+m.symbol, func() string { return spiralTrade(e) })
	case feeds.Ticker:
		send("ticker", "/"+m.symbol, func() string {
			return fmt.Sprintf(`{"type":"24hrTicker","symbol":%s,"close":"%s"%s,"timestamp":%d}`, quote(m.symbol), e.Price,
				opt("open", e.Open)+opt("high", e.High)+opt("low", e.Low)+opt("base_volume", e.Volume)+opt("quote_volume", e.QuoteVolume), p.at.UnixMilli())
		})
	case feeds.Candle:
		send("kline", fmt.Sprintf("/%s/%d", m.symbol, int(e.Interval.Minutes())), func() string { return spiralKline(e) })
	case feeds.Order:
		send("order", "/"+m.symbol, func() string { return spiralOrder(e) })
	case feeds.Balance:
		send("account", "", func() string {
			return fmt.Sprintf(`[{"currency":%s%s,"timestamp":%d}]`, quote(e.Symbol), opt("available", e.Available)+opt("locked", e.Locked), p.at.UnixMilli())
		})
	}
}

func (p spiral) rest(r *http.Request, body []byte) *reply {
	path, q, h := strings.TrimPrefix(r.URL.Path, "/api/v1"), r.URL.Query(), r.Header
	if path == "/myTrades" || path == "/wallet/balances" || path == "/order" || h.Get("api-key") != "" {
		problem := p.check(h.Get("api-key"), h.Get("api-expires"), h.Get("api-signature"), r.Method+r.RequestURI, string(body))
		if problem = p.verdict(problem, r, nil); problem != "" {
			return &reply{http.StatusUnauthorized, `{"error_code":401,"message":` + quote(problem) + `}`}
		}
	}
	m := p.listed(cmp.Or(q.Get("symbol"), p.markets[0].symbol))
	count, _ := strconv.Atoi(cmp.Or(q.Get("count"), q.Get("limit")))
	if m == nil {
		return ok(`{"error_code":400,"message":"unknown symbol"}`)
	}
	switch path {
	case "/currencies":
		return ok(`{"data":[{"id":1,"code":"BTC","name":"Bitcoin","precision":8,"min_confirms":2,"withdrawal_fee":"0.0005","can_deposit":true}]}`)
	case "/products":
		return ok(`{"data":%s}`, list(p.markets, func(m *market) string {
			return fmt.Sprintf(`{"symbol":%s,"tickSize":"%s","minTrade":0.001,"status":"TRADING","active":true}`, quote(m.symbol), m.tick)
		}))
	case "/klines":
		return ok(`{"data":[%s]}`, spiralKline(m.candle))
	case "/orderbook":
		return p.snapshot(r, m, func(b feeds.Book) *reply {
			count = cmp.Or(count, feeds.MaxDepth)
			b.Bids, b.Asks = top(b.Bids, count), top(b.Asks, count)
			return ok("%s", strings.Replace(p.rows(b, 2), `"type":2,`, "", 1))
		})
	case "/trades", "/myTrades":
		start, _ := strconv.Atoi(q.Get("start"))
		trades := slices.Clone(m.trades)
		if q.Get("reverse") == "true" {
			slices.Reverse(trades)
		}
		return ok(`{"trades":%s}`, list(top(trades[len(top(trades, start)):], count), func(t feeds.Trade) string { return `{"fee":"0.1",` + spiralTrade(t)[1:] }))
	case "/wallet/balances":
		return ok(`{"data":[{"currency":"BTC","available":"1.25","locked":"0.05","timestamp":%d}]}`, p.now().UnixMilli())
	case "/order":
		order := feeds.Order{Header: feeds.Header{Symbol: m.symbol, Time: p.now()}, ID: "42", Status: "accepted", Type: "limit", Side: feeds.Buy}
		return ok(`{"orders":[%s]}`, spiralOrder(order))
	}
	return notFound
}
