package testserver

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/fixed"
)

const (
	bookLevels   = 25
	recentTrades = 1000
)

// market is the truth about one symbol.
type market struct {
	symbol     string
	index      int
	tick       feeds.Decimal
	centre     int64 // in ticks: bids are below it, and asks above
	seq        uint64
	bids, asks []feeds.Level // best first
	first      feeds.Book

	trades           []feeds.Trade // oldest first
	tradeID, orderID uint64
	steps            int
	ticker           feeds.Ticker
	candle           feeds.Candle
	position         feeds.Decimal
}

// decimal converts a number from 0 up.
func decimal(n int64) feeds.Decimal { return feeds.Decimal(fixed.FromParts(uint64(n), 0)) }

func newMarket(symbol string, index int, random *rand.Rand) *market {
	m := &market{symbol: symbol, index: index, tick: feeds.Dec("0.01"), centre: 15000, seq: 1000, tradeID: 9000, orderID: uint64(index+1) * 1e9}
	switch {
	case strings.HasPrefix(symbol, "ETHBTC"):
		m.tick, m.centre = feeds.Dec("0.00001"), 5000
	case strings.HasPrefix(symbol, "BTC"):
		m.tick, m.centre = feeds.Dec("0.5"), 128000
	case strings.HasPrefix(symbol, "ETH"):
		m.tick, m.centre = feeds.Dec("0.1"), 32000
	}
	for i := range int64(bookLevels) {
		m.bids = append(m.bids, feeds.Level{Price: m.price(-1 - i), Size: randomSize(random)})
		m.asks = append(m.asks, feeds.Level{Price: m.price(1 + i), Size: randomSize(random)})
	}
	m.first = m.book()
	last := feeds.Some(m.price(0))
	m.ticker = feeds.Ticker{Header: feeds.Header{Symbol: symbol}, Price: last.Value, Open: last, High: last, Low: last}
	m.candle = feeds.Candle{
		Header: m.ticker.Header, Start: time.Now().Truncate(time.Minute), Interval: time.Minute,
		Open: last.Value, High: last.Value, Low: last.Value, Close: last.Value,
	}
	return m
}

var sizes = func() (all [2000]feeds.Decimal) {
	for i, lot := 1, feeds.Dec("0.001"); i < len(all); i++ {
		all[i] = all[i-1].Add(lot)
	}
	return all
}()

func randomSize(random *rand.Rand) feeds.Decimal { return sizes[1+random.IntN(len(sizes)-1)] }

func (m *market) price(offset int64) feeds.Decimal { return decimal(m.centre + offset).Mul(m.tick) }

func (m *market) book() feeds.Book {
	return feeds.Book{Header: feeds.Header{Symbol: m.symbol}, Seq: m.seq, Bids: slices.Clone(m.bids), Asks: slices.Clone(m.asks)}
}

func (m *market) id(given string, counter *uint64) string {
	if given != "" {
		return given
	}
	*counter++
	return strconv.FormatUint(*counter, 10)
}

func (m *market) remember(t feeds.Trade) {
	if len(m.trades) == 2*recentTrades {
		m.trades = slices.Delete(m.trades, 0, recentTrades)
	}
	m.trades = append(m.trades, t)
}

// apply changes the true book, and returns the levels that differ afterwards.
func (m *market) apply(d feeds.Delta) (bids, asks []feeds.Level) {
	side := func(levels *[]feeds.Level, changes []feeds.Level, direction int) []feeds.Level {
		before := slices.Clone(*levels)
		if d.Snapshot {
			*levels = nil
		}
		for _, c := range changes {
			*levels = slices.DeleteFunc(*levels, func(l feeds.Level) bool { return l.Price == c.Price })
			if c.Size.Sign() != 0 {
				*levels = append(*levels, c)
			}
		}
		slices.SortFunc(*levels, func(a, b feeds.Level) int { return direction * a.Price.Cmp(b.Price) })
		return difference(before, *levels)
	}
	return side(&m.bids, d.Bids, -1), side(&m.asks, d.Asks, 1)
}

// difference returns the changes that turn one side into another.
func difference(before, after []feeds.Level) (changes []feeds.Level) {
	for _, l := range after {
		if !slices.Contains(before, l) {
			changes = append(changes, l)
		}
	}
	for _, l := range before {
		if !slices.ContainsFunc(after, func(kept feeds.Level) bool { return kept.Price == l.Price }) {
			changes = append(changes, feeds.Level{Price: l.Price})
		}
	}
	return changes
}

func (s *Server) run(interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.Step(1)
		case <-s.ctx.Done():
			return
		}
	}
}

// Step moves the seeded market n times. Each step publishes, for every symbol, a
// book update, a trade, a quote, a ticker, a candle and a funding rate. The first
// step and every fifth after it add an order, a fill, a position and a balance.
func (s *Server) Step(n int) {
	for range n {
		s.mu.Lock()
		for _, m := range s.markets {
			if !s.halted(m) {
				s.step(m)
			}
		}
		s.unlock()
	}
}

func (s *Server) step(m *market) {
	h, random := feeds.Header{Symbol: m.symbol}, s.random
	s.publish(m, m.wander(random))
	if len(m.bids) == 0 || len(m.asks) == 0 {
		return
	}
	bid, ask := m.bids[0], m.asks[0]
	trade := feeds.Trade{Header: h, Price: ask.Price, Size: randomSize(random), Side: feeds.Buy}
	if random.IntN(2) == 0 {
		trade.Price, trade.Side = bid.Price, feeds.Sell
	}
	m.tally(trade, s.now())
	for _, e := range []feeds.Event{
		trade,
		feeds.Quote{Header: h, Seq: m.seq, Bid: feeds.Some(bid.Price), BidSize: feeds.Some(bid.Size), Ask: feeds.Some(ask.Price), AskSize: feeds.Some(ask.Size)},
		m.ticker, m.candle, m.funding(s.now()),
	} {
		s.publish(m, e)
	}
	m.steps++
	if m.steps%5 == 1 {
		s.trade(m, trade)
	}
}

// wander moves the price by up to a tick, and changes a few sizes.
func (m *market) wander(random *rand.Rand) feeds.Delta {
	m.centre = max(m.centre+random.Int64N(3)-1, 2*bookLevels)
	d := feeds.Delta{Header: feeds.Header{Symbol: m.symbol}}
	side := func(levels []feeds.Level, direction int64) (changes []feeds.Level) {
		near, far := m.price(direction), m.price(direction*bookLevels)
		for _, l := range levels {
			if l.Price.Cmp(near) == int(-direction) || l.Price.Cmp(far) == int(direction) {
				changes = append(changes, feeds.Level{Price: l.Price})
			}
		}
		other := feeds.Level{Price: m.price(direction * (2 + random.Int64N(bookLevels-2))), Size: randomSize(random)}
		if random.IntN(5) == 0 {
			other.Size = feeds.Decimal{}
		}
		return append(changes, other, feeds.Level{Price: near, Size: randomSize(random)}, feeds.Level{Price: far, Size: randomSize(random)})
	}
	d.Bids, d.Asks = side(m.bids, -1), side(m.asks, 1)
	return d
}

var hundred = decimal(100)

// tally adds a trade to the ticker and the candle.
func (m *market) tally(t feeds.Trade, now time.Time) {
	extremes := func(high, low *feeds.Decimal) {
		all := []feeds.Decimal{*high, *low, t.Price}
		*high, *low = slices.MaxFunc(all, feeds.Decimal.Cmp), slices.MinFunc(all, feeds.Decimal.Cmp)
	}
	k := &m.ticker
	k.Price, k.Mark = t.Price, feeds.Some(m.price(0))
	k.Volume, k.QuoteVolume = feeds.Some(k.Volume.Value.Add(t.Size)), feeds.Some(k.QuoteVolume.Value.Add(t.Size.Mul(t.Price)))
	extremes(&k.High.Value, &k.Low.Value)
	change, _ := t.Price.Sub(k.Open.Value).Mul(hundred).Div(k.Open.Value).Udecimal()
	k.ChangePercent = feeds.Some(feeds.FromUdecimal(change.RoundBank(3)))

	c := &m.candle
	if start := now.Truncate(time.Minute); !start.Equal(c.Start) {
		*c = feeds.Candle{Header: c.Header, Start: start, Interval: time.Minute, Open: t.Price, High: t.Price, Low: t.Price}
	}
	c.Close, c.Volume, c.Trades = t.Price, feeds.Some(c.Volume.Value.Add(t.Size)), feeds.Some(c.Trades.Value+1)
	extremes(&c.High, &c.Low)
}

var fundingRate = feeds.Dec("0.00005")

func (m *market) funding(now time.Time) feeds.Funding {
	return feeds.Funding{Header: m.ticker.Header, Rate: fundingRate, FundingTime: now.Truncate(4 * time.Hour), Mark: m.ticker.Mark}
}

// trade makes t the account's own.
func (s *Server) trade(m *market, t feeds.Trade) {
	id, size := m.id("", &m.orderID), t.Size
	if t.Side == feeds.Sell {
		size = size.Neg()
	}
	m.position = m.position.Add(size)
	cash := feeds.Some(decimal(1e6).Sub(m.position.Mul(t.Price)))
	order := feeds.Order{Header: t.Header, ID: id, Status: "filled", Type: "limit", Side: t.Side, Price: feeds.Some(t.Price), Size: feeds.Some(t.Size)}
	order.Filled, order.AveragePrice = order.Size, order.Price
	for _, e := range []feeds.Event{
		order,
		feeds.Fill{Header: t.Header, OrderID: id, Price: t.Price, Size: t.Size, Side: t.Side, Maker: feeds.Some(false)},
		feeds.Position{Header: t.Header, Size: feeds.Some(m.position), Value: feeds.Some(m.position.Mul(t.Price))},
		feeds.Balance{Header: feeds.Header{Symbol: cmp.Or(map[Venue]string{EdgeX: "USDC"}[s.Venue], "USDT")}, Total: cash, Available: cash},
	} {
		s.publish(m, e)
	}
}
