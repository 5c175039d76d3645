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

const binanceMaxRequest = 4088 // bytes; a longer request gets no answer and has no effect

// binance serves the combined stream. It acks an unknown symbol and sends
// nothing for it, which is the harder case for a client, and refuses a delisted one.
type binance struct{ *Server }

func (binance) symbols() []string { return []string{"BTCUSDT", "ETHUSDT"} }
func (binance) greet(c *session)  { c.pingEvery, c.idleLimit = 20*time.Second, 80*time.Second }

func (binance) upgrade(c *session, r *http.Request) *reply {
	if r.URL.Path != "/stream" {
		return notFound
	}
	for name := range strings.FieldsFuncSeq(r.URL.Query().Get("streams"), func(r rune) bool { return r == '/' }) {
		c.subscribe(name)
	}
	return nil
}

func (p binance) receive(c *session, frame []byte) {
	if len(frame) > binanceMaxRequest {
		return
	}
	var r struct {
		Method string          `json:"method"`
		Params []string        `json:"params"`
		ID     json.RawMessage `json:"id"`
	}
	if json.Unmarshal(frame, &r) != nil || r.ID == nil {
		c.say(`{"code":3,"msg":"Invalid JSON"}`)
		return
	}
	problem := ""
	switch r.Method {
	case "SUBSCRIBE":
		problem = c.mayAsk(len(r.Params), len(r.Params))
		if len(c.channels)+len(r.Params) > 1024 {
			problem = "Too many subscriptions"
		}
		for _, name := range r.Params {
			if symbol, _, _ := strings.Cut(name, "@"); p.market(symbol) != nil && p.listed(symbol) == nil {
				problem = "Invalid request: symbol is delisted"
			}
		}
		for i := 0; i < len(r.Params) && problem == ""; i++ {
			c.subscribe(r.Params[i])
		}
	case "UNSUBSCRIBE":
		for _, name := range r.Params {
			delete(c.channels, name)
		}
	default:
		problem = "Invalid request: unknown method"
	}
	if problem != "" {
		c.say(`{"error":{"code":2,"msg":%s},"id":%s}`, quote(problem), r.ID)
		return
	}
	c.say(`{"result":null,"id":%s}`, r.ID)
}

func binanceLevels(levels []feeds.Level) string {
	return list(levels, func(l feeds.Level) string { return `["` + padded(l.Price, 8) + `","` + padded(l.Size, 8) + `"]` })
}

// frame returns a stream's name, and a writer of its frame around the members of an event.
func (p binance) frame(m *market, stream, event string, members func() string) (string, func() string) {
	name := strings.ToLower(m.symbol) + "@" + stream
	return name, func() string {
		head := ""
		if event != "" {
			head = fmt.Sprintf(`"e":"%s","E":%d,`, event, p.at.UnixMilli())
		}
		return fmt.Sprintf(`{"stream":%s,"data":{%s"s":%s,%s}}`, quote(name), head, quote(m.symbol), members())
	}
}

func (p binance) update(m *market, u change) {
	if p.halted(m) {
		return
	}
	name, write := p.frame(m, "depth@100ms", "depthUpdate", func() string {
		return fmt.Sprintf(`"U":%d,"u":%d,"b":%s,"a":%s`, u.prev+1, m.seq, binanceLevels(slices.Concat(u.bids, u.falseBids)), binanceLevels(u.asks))
	})
	p.sendUpdate(name, u.fault, write)
}

func (p binance) publish(m *market, e feeds.Event) {
	if p.halted(m) {
		return
	}
	send := func(stream, event string, members func() string) {
		name, write := p.frame(m, stream, event, members)
		p.send(name, "", write)
	}
	switch e := e.(type) {
	case feeds.Trade:
		send("trade", "trade", func() string {
			return fmt.Sprintf(`"t":%s,"p":"%s","q":"%s","T":%d,"m":%t,"M":true`,
				number(e.ID), padded(e.Price, 8), padded(e.Size, 8), e.Time.UnixMilli(), e.Side == feeds.Sell)
		})
	case feeds.Quote:
		send("bookTicker", "", func() string {
			return fmt.Sprintf(`"u":%d,"b":"%s","B":"%s","a":"%s","A":"%s"`, e.Seq, e.Bid.Value, e.BidSize.Value, e.Ask.Value, e.AskSize.Value)
		})
	case feeds.Ticker:
		send("ticker", "24hrTicker", func() string {
			return fmt.Sprintf(`"p":"1","c":"%s","C":1,"Q":"1","O":1,"L":1`, e.Price) + opt("P", e.ChangePercent) + opt("b", e.Bid) + opt("a", e.Ask) +
				opt("o", e.Open) + opt("h", e.High) + opt("l", e.Low) + opt("v", e.Volume) + opt("q", e.QuoteVolume)
		})
	case feeds.Candle:
		interval := strings.NewReplacer("720h0m0s", "1M", "168h0m0s", "1w", "72h0m0s", "3d", "24h0m0s", "1d", "h0m0s", "h", "m0s", "m").Replace(e.Interval.String())
		send("kline_"+interval, "kline", func() string {
			return fmt.Sprintf(`"k":{"t":%d,"T":%d,"i":"%s","o":"%s","c":"%s","h":"%s","l":"%s","L":1,"V":"1","n":%d,"x":%t%s}`,
				e.Start.UnixMilli(), e.Start.Add(e.Interval).UnixMilli()-1, interval, e.Open, e.Close, e.High, e.Low,
				e.Trades.Value, e.Closed.Value, opt("v", e.Volume)+opt("q", e.QuoteVolume))
		})
	}
}

func (p binance) rest(r *http.Request, _ []byte) *reply {
	q := r.URL.Query()
	m := p.listed(q.Get("symbol"))
	switch {
	case r.URL.Path == "/api/v3/time":
		return ok(`{"serverTime":%d}`, p.now().UnixMilli())
	case r.URL.Path != "/api/v3/depth" && r.URL.Path != "/api/v3/exchangeInfo":
		return notFound
	case m == nil && (q.Has("symbol") || r.URL.Path == "/api/v3/depth"):
		return &reply{http.StatusBadRequest, `{"code":-1121,"msg":"Invalid symbol."}`}
	case r.URL.Path == "/api/v3/depth":
		limit, _ := strconv.Atoi(q.Get("limit"))
		limit = cmp.Or(limit, 100)
		return p.snapshot(r, m, func(b feeds.Book) *reply {
			return ok(`{"lastUpdateId":%d,"bids":%s,"asks":%s}`, b.Seq, binanceLevels(top(b.Bids, limit)), binanceLevels(top(b.Asks, limit)))
		})
	}
	markets := p.markets
	if q.Has("symbol") {
		markets = []*market{m}
	}
	return ok(`{"timezone":"UTC","symbols":%s}`, list(markets, func(m *market) string {
		status := "TRADING"
		if p.halted(m) {
			status = "BREAK"
		}
		return fmt.Sprintf(`{"symbol":%s,"status":"%s","filters":[{"filterType":"PRICE_FILTER","tickSize":"%s"},`+
			`{"filterType":"LOT_SIZE","stepSize":"0.001"}]}`, quote(m.symbol), status, m.tick)
	}))
}
