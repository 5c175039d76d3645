package testserver

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// view is the part of a book that a depth channel shows.
type view struct{ bids, asks []feeds.Level }

func quoteEvent(channel, dataType, records string) string {
	return fmt.Sprintf(`{"type":"quote-event","channel":"%s","content":{"channel":"%[1]s","dataType":"%s","data":%s}}`, channel, dataType, records)
}

func (p *edgex) named(m *market) string {
	return fmt.Sprintf(`"contractId":"%s","contractName":%s`, p.contractID(m), quote(m.symbol))
}

func (p *edgex) sendSnapshot(c *session, channel string, m *market) {
	if m == nil || p.playback != nil {
		return
	}
	var records string
	switch kind, _, _ := strings.Cut(channel, "."); kind {
	case "depth":
		level := 15
		if strings.HasSuffix(channel, ".200") {
			level = 200
		}
		records = p.depth(m, level, "SNAPSHOT", m.seq-1, view{top(m.bids, level), top(m.asks, level)})
	case "trades":
		past := slices.Clone(m.trades)
		slices.Reverse(past)
		records = list(top(past, cmp.Or(p.rules.ReplayTrades, 50)), func(t feeds.Trade) string { return p.tradeRecord(m, t) })
	default:
		return
	}
	c.sendTo(channel, quoteEvent(channel, "Snapshot", records))
}

func (p *edgex) depth(m *market, level int, depthType string, start uint64, v view) string {
	levels := func(levels []feeds.Level) string {
		return list(levels, func(l feeds.Level) string {
			return `{"price":"` + padded(l.Price, len(depthType)-6) + `","size":"` + padded(l.Size, 3) + `"}`
		})
	}
	return fmt.Sprintf(`[{%s,"level":%d,"depthType":"%s","startVersion":"%d","endVersion":"%d","asks":%s,"bids":%s}]`,
		p.named(m), level, depthType, start, m.seq, levels(v.asks), levels(v.bids))
}

func (p *edgex) update(m *market, u change) {
	if p.views == nil {
		p.views = map[string]view{}
	}
	start := u.prev
	if p.v1 {
		start++
	}
	for _, level := range []int{15, 200} {
		channel := fmt.Sprintf("depth.%s.%d", p.contractID(m), level)
		before, seen := p.views[channel]
		if !seen {
			before = view{top(m.first.Bids, level), top(m.first.Asks, level)}
		}
		after := view{slices.Clone(top(m.bids, level)), slices.Clone(top(m.asks, level))}
		p.views[channel] = after
		p.sendUpdate(channel, u.fault, func() string {
			if u.snapshot {
				return quoteEvent(channel, "Snapshot", p.depth(m, level, "SNAPSHOT", start, after))
			}
			changes := view{append(difference(before.bids, after.bids), u.falseBids...), difference(before.asks, after.asks)}
			return quoteEvent(channel, "changed", p.depth(m, level, "CHANGED", start, changes))
		})
	}
}

func (p *edgex) tradeRecord(m *market, t feeds.Trade) string {
	return fmt.Sprintf(`{"ticketId":%s,"time":"%d","price":"%s","size":"%s","value":"%s","isBuyerMaker":%t,"isBestMatch":true,%s}`,
		quote(t.ID), t.Time.UnixMilli(), t.Price, t.Size, t.Price.Mul(t.Size), t.Side == feeds.Sell, p.named(m))
}

func (p *edgex) tickerRecord(m *market, t feeds.Ticker) string {
	t.ChangePercent.Value = t.ChangePercent.Value.Div(hundred)
	return fmt.Sprintf(`{%s,"lastPrice":"%s","close":"%[2]s","endTime":"%d"%s}`, p.named(m), t.Price, p.now().Add(time.Hour).UnixMilli(),
		opt("open", t.Open)+opt("high", t.High)+opt("low", t.Low)+opt("size", t.Volume)+opt("value", t.QuoteVolume)+
			opt("priceChangePercent", t.ChangePercent)+opt("markPrice", t.Mark)+opt("indexPrice", t.Index)+opt("bestBidPrice", t.Bid)+
			opt("bestAskPrice", t.Ask)+opt("openInterest", t.OpenInterest)+opt("fundingRate", t.FundingRate))
}

func klineType(interval time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case interval < time.Hour:
		return fmt.Sprint("MINUTE_", int(interval.Minutes()))
	case interval < day:
		return fmt.Sprint("HOUR_", int(interval.Hours()))
	}
	return map[time.Duration]string{day: "DAY_1", 7 * day: "WEEK_1", feeds.Month: "MONTH_1"}[interval]
}

func (p *edgex) klineRecord(m *market, c feeds.Candle) string {
	return fmt.Sprintf(`{%s,"klineType":"%s","priceType":"LAST_PRICE","klineTime":"%d","open":"%s","high":"%s","low":"%s","close":"%s","trades":"%d"%s}`,
		p.named(m), klineType(c.Interval), c.Start.UnixMilli(), c.Open, c.High, c.Low, c.Close, c.Trades.Value, opt("size", c.Volume)+opt("value", c.QuoteVolume))
}

func (p *edgex) fundingRecord(m *market, f feeds.Funding) string {
	return fmt.Sprintf(`{"contractId":"%s","fundingRate":"%s","fundingTime":"%d","fundingTimestamp":"%d"%s}`,
		p.contractID(m), f.Rate, max(f.FundingTime.UnixMilli(), 0), p.now().Truncate(time.Minute).UnixMilli(),
		opt("predictedFundingRate", f.PredictedRate)+opt("markPrice", f.Mark)+opt("indexPrice", f.Index))
}

func (p *edgex) publish(m *market, e feeds.Event) {
	send := func(record func() string, channels ...string) {
		for _, channel := range channels {
			channel = strings.Replace(channel, "ID", p.contractID(m), 1)
			p.send(channel, "", func() string { return quoteEvent(channel, "changed", "["+record()+"]") })
		}
	}
	switch e := e.(type) {
	case feeds.Trade:
		send(func() string { return p.tradeRecord(m, e) }, "trades.ID")
	case feeds.Ticker:
		send(func() string { return p.tickerRecord(m, e) }, "ticker.ID", "ticker.all", "ticker.all.1s")
	case feeds.Candle:
		send(func() string { return p.klineRecord(m, e) }, "kline.LAST_PRICE.ID."+klineType(e.Interval))
	case feeds.Funding:
		send(func() string { return p.fundingRecord(m, e) }, "fundingRate.ID", "fundingRate.all")
	case feeds.Quote:
		send(func() string {
			return fmt.Sprintf(`{%s,"bestBidPrice":"%s","bestBidSize":"%s","bestAskPrice":"%s","bestAskSize":"%s","time":"%d"}`,
				p.named(m), e.Bid.Value, e.BidSize.Value, e.Ask.Value, e.AskSize.Value, p.at.UnixMilli())
		}, "bookTicker.all.1s")
	default:
		p.publishAccount(m, e)
	}
}

func (p *edgex) publishAccount(m *market, e feeds.Event) {
	var group, key, record string
	lasting := true // it is part of the next snapshot
	switch e := e.(type) {
	case feeds.Order:
		group, key, lasting = "order", e.ID, !e.Done()
		record = fmt.Sprintf(`{"id":%s,"clientOrderId":%s,"contractId":"%s","side":%s,"type":%s,"status":%s%s}`,
			quote(e.ID), quote(e.ClientID), p.contractID(m), quote(strings.ToUpper(string(e.Side))), quote(strings.ToUpper(e.Type)),
			quote(strings.ToUpper(e.Status)), opt("price", e.Price)+opt("size", e.Size)+opt("cumMatchSize", e.Filled))
	case feeds.Fill:
		group, lasting = "orderFillTransaction", false
		record = fmt.Sprintf(`{"id":%s,"orderId":%s,"fillSize":"%s","fillPrice":"%s","direction":"%s","matchTime":"%d"%s}`, quote(e.ID), quote(e.OrderID),
			e.Size, e.Price, map[bool]string{true: "MAKER", false: "TAKER"}[e.Maker.Value], e.Time.UnixMilli(), opt("fillFee", e.Fee))
	case feeds.Position:
		group, key = "position", m.symbol
		record = fmt.Sprintf(`{"contractId":"%s"%s}`, p.contractID(m), opt("openSize", e.Size)+opt("openValue", e.Value)+opt("fundingFee", e.FundingFee))
	case feeds.Balance:
		group, record = "collateral", `{"coinId":"1000"`+opt("amount", e.Total)+`}`
	default:
		return
	}
	if p.account == nil {
		p.account = map[string]map[string]string{"order": {}, "position": {}, "collateral": {}}
	}
	if lasting {
		p.account[group][key] = record
	} else {
		delete(p.account[group], key)
	}
	p.version++
	p.send("private", "", func() string { return p.tradeEvent("ORDER_UPDATE", p.at, fmt.Sprintf(`"%s":[%s]`, group, record)) })
}

func (p *edgex) tradeEvent(event string, at time.Time, groups string) string {
	return fmt.Sprintf(`{"type":"trade-event","content":{"event":"%s","version":%d,"time":%d,"accountId":0,"data":{%s}}}`, event, p.version, at.UnixMilli(), groups)
}

func (p *edgex) accountSnapshot() string {
	groups := `"account":[{"id":` + quote(p.keys.current.Account) + `,"status":"NORMAL"}]`
	for _, group := range []string{"collateral", "position", "order"} {
		groups += fmt.Sprintf(`,"%s":[%s]`, group, strings.Join(slices.Sorted(maps.Values(p.account[group])), ","))
	}
	return p.tradeEvent("Snapshot", p.now(), groups)
}
