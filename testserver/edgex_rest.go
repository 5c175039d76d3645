package testserver

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const historyLength = 250 // candles or funding rates, each like the current one

func (p *edgex) rest(r *http.Request, body []byte) *reply {
	if refusal := p.authenticate(r, body); refusal != nil {
		return refusal
	}
	prefix, coin := "/api/v2", "USDC"
	if p.v1 {
		prefix, coin = "/api/v1", "USDT"
	}
	success := func(format string, args ...any) *reply {
		return ok(`{"code":"SUCCESS","data":%s,"msg":null,"errorParam":null}`, fmt.Sprintf(format, args...))
	}
	path, q := strings.TrimPrefix(r.URL.Path, prefix), r.URL.Query()
	m := p.contract(cmp.Or(q.Get("contractId"), strings.Split(q.Get("contractIdList"), ",")[0]))
	switch {
	case strings.HasPrefix(path, "/private/"):
		return success(`{"accountId":%s}`, quote(p.keys.current.Account))
	case path == "/public/meta/getServerTime":
		return success(`{"timeMillis":"%d"}`, p.now().UnixMilli())
	case path == "/public/meta/getMetaData" && p.playback != nil:
		return p.recordedCatalog(r)
	case path == "/public/meta/getMetaData":
		return success(`{"coinList":[{"coinId":"1000","coinName":"%s"}],"contractList":%s}`, coin, list(p.markets, func(m *market) string {
			return fmt.Sprintf(`{%s,"quoteCoinId":"1000","tickSize":"%s","stepSize":"0.001","minOrderSize":"0.001","enableTrade":true}`, p.named(m), m.tick)
		}))
	case !strings.HasPrefix(path, "/public/quote/") && !strings.HasPrefix(path, "/public/funding/"):
		return notFound
	case m == nil:
		return success("[]")
	}

	// page answers from a history that goes back one minute for each record.
	page := func(record func(back time.Duration) string) *reply {
		from, _ := strconv.Atoi(q.Get("offsetData"))
		size, _ := strconv.Atoi(q.Get("size"))
		var records []string
		i := min(max(from, 0), historyLength)
		for ; i < historyLength && len(records) < max(size, 1); i++ {
			records = append(records, record(time.Duration(i)*time.Minute))
		}
		next := ""
		if i < historyLength {
			next = strconv.Itoa(i)
		}
		return success(`{"dataList":[%s],"nextPageOffsetData":"%s"}`, strings.Join(records, ","), next)
	}
	switch path {
	case "/public/quote/getDepth":
		level, _ := strconv.Atoi(q.Get("level"))
		if level != 15 && level != 200 {
			return edgexError(http.StatusOK, "INVALID_DEPTH_LEVEL", "level must be 15 or 200")
		}
		return success("%s", p.depth(m, level, "SNAPSHOT", m.seq-1, view{top(m.bids, level), top(m.asks, level)}))
	case "/public/quote/getTicker":
		return success("[%s]", p.tickerRecord(m, m.ticker))
	case "/public/quote/getKline":
		return page(func(back time.Duration) string {
			c := m.candle
			c.Start = c.Start.Add(-back)
			return p.klineRecord(m, c)
		})
	case "/public/quote/getMultiContractKline":
		var lists []string
		for id := range strings.SplitSeq(q.Get("contractIdList"), ",") {
			if m := p.contract(id); m != nil {
				lists = append(lists, fmt.Sprintf(`{"contractId":%s,"klineList":[%s]}`, quote(id), p.klineRecord(m, m.candle)))
			}
		}
		return success("[%s]", strings.Join(lists, ","))
	case "/public/quote/getMarketStatus":
		return success(`{"contractId":%s}`, p.contractID(m))
	case "/public/funding/getLatestFundingRate":
		return success("[%s]", p.fundingRecord(m, m.funding(p.now())))
	case "/public/funding/getFundingRatePage":
		return page(func(back time.Duration) string { return p.fundingRecord(m, m.funding(p.now().Add(-240*back))) })
	}
	return notFound
}
