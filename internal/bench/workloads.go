package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/pricewatch/pricewatch/internal/capture"
)

// shape is a venue's frame format.
type shape int

const (
	edgexDepth shape = iota
	edgexTickers
	spiralTrades
	oraclePrices
	binanceDepth
)

// workload is what one run sends.
type workload struct {
	name     string
	shape    shape
	tls      bool
	snapshot []byte   // the REST reply that a book starts from
	warmUp   [][]byte // sent before the clock starts
	warmSeq  uint64   // the book's id after them
	frames   [][]byte
	events   int

	wire []byte // the frames as they go on the socket
}

func (w *workload) depth() bool { return w.shape == edgexDepth || w.shape == binanceDepth }

func workloads() ([]*workload, error) {
	overTLS := binanceWorkload(4000, 5000, nearTheTop)
	overTLS.name, overTLS.tls = "Binance depth, TLS", true
	all := []*workload{edgexDepthWorkload(), binanceWorkload(4000, 5000, nearTheTop), overTLS, tickersWorkload(), tradesWorkload(35000, 1), pricesWorkload()}
	c, err := capture.Load()
	if errors.Is(err, capture.ErrUnset) {
		return all, nil
	} else if err != nil {
		return nil, err
	}
	// The third update is the first that follows the snapshot.
	frames := c.Stream("btcusdt@depth@100ms")
	captured := &workload{name: "Binance depth, captured", shape: binanceDepth, snapshot: c.Snapshot, warmUp: frames[:3], frames: frames[3:], events: len(frames) - 3}
	_, err = fmt.Sscanf(strings.SplitN(string(frames[2]), `"u":`, 2)[1], "%d", &captured.warmSeq)
	return slices.Insert(all, 2, captured), err
}

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// nearTheTop picks a level as markets do, mostly close to the best price.
func nearTheTop(random *rand.Rand, levels int) int {
	return min(int(random.ExpFloat64()*float64(levels)/25), levels-1)
}

// anywhere is the harder case for a deep book.
func anywhere(random *rand.Rand, levels int) int { return random.IntN(levels) }

// side writes n sorted changes to one side of a book, two in five of them removals.
func side(random *rand.Rand, n int, pick func() int, write func(level, size int) string) string {
	levels := make([]int, n)
	for i := range levels {
		levels[i] = pick()
	}
	slices.Sort(levels)
	var texts []string
	for _, level := range slices.Compact(levels) {
		size := 0
		if random.IntN(5) >= 2 {
			size = 1 + random.IntN(500000)
		}
		texts = append(texts, write(level, size))
	}
	return strings.Join(texts, ",")
}

func wholeSide(random *rand.Rand, levels int, write func(level, size int) string) string {
	texts := make([]string, levels)
	for level := range texts {
		texts[level] = write(level, 1+random.IntN(500000))
	}
	return strings.Join(texts, ",")
}

func binanceWorkload(frames, levels int, pick func(*rand.Rand, int) int) *workload {
	random := newRandom()
	writer := func(direction int) func(int, int) string {
		return func(level, size int) string {
			cents := 6183764 + direction*(1+level*7)
			return fmt.Sprintf(`["%d.%02d000000","%d.%05d000"]`, cents/100, cents%100, size/1e5, size%1e5)
		}
	}
	seq := uint64(50093239218)
	w := &workload{name: "Binance depth", shape: binanceDepth, events: frames}
	w.snapshot = fmt.Appendf(nil, `{"lastUpdateId":%d,"bids":[%s],"asks":[%s]}`, seq, wholeSide(random, levels, writer(-1)), wholeSide(random, levels, writer(1)))
	for i := range frames + 1 {
		changes := func(direction int) string {
			return side(random, 1+random.IntN(50), func() int { return pick(random, levels) }, writer(direction))
		}
		last := seq + 1 + random.Uint64N(80)
		w.frames = append(w.frames, fmt.Appendf(nil, `{"stream":"btcusdt@depth@100ms","data":{"e":"depthUpdate","E":%d,"s":"BTCUSDT","U":%d,"u":%d,"b":[%s],"a":[%s]}}`,
			1723161255208+100*int64(i), seq+1, last, changes(-1), changes(1)))
		seq = last
		if i == 0 {
			w.warmSeq = seq
		}
	}
	w.warmUp, w.frames = w.frames[:1], w.frames[1:]
	return w
}

func edgexDepthWorkload() *workload {
	const frames, levels = 16000, 200
	const format = `{"type":"quote-event","channel":"depth.30000002.200","content":{"channel":"depth.30000002.200","dataType":"%s","data":[` +
		`{"startVersion":"%d","endVersion":"%d","level":200,"contractId":"30000002","contractName":"ETHUSDC","asks":[%s],"bids":[%s],"depthType":"%s"}]}}`
	random := newRandom()
	writer := func(direction int) func(int, int) string {
		return func(level, size int) string {
			cents := 320000 + direction*(1+level*3)
			return fmt.Sprintf(`{"price":"%d.%02d","size":"%d.%02d"}`, cents/100, cents%100, size/1e4, size%100)
		}
	}
	seq := uint64(3000000500)
	w := &workload{name: "edgeX depth", shape: edgexDepth, events: frames, warmSeq: seq}
	w.warmUp = [][]byte{fmt.Appendf(nil, format, "Snapshot", seq-20, seq, wholeSide(random, levels, writer(1)), wholeSide(random, levels, writer(-1)), "SNAPSHOT")}
	for range frames {
		changes := func(direction int) string {
			return side(random, random.IntN(8), func() int { return nearTheTop(random, 4*levels) % levels }, writer(direction))
		}
		last := seq + 1 + random.Uint64N(40)
		w.frames = append(w.frames, fmt.Appendf(nil, format, "changed", seq, last, changes(1), changes(-1), "CHANGED"))
		seq = last
	}
	return w
}

func tickersWorkload() *workload {
	const frames, contracts = 100, 168
	random := newRandom()
	w := &workload{name: "edgeX all tickers", shape: edgexTickers, events: frames * contracts}
	for range frames {
		records := make([]string, contracts)
		for i := range records {
			price := func() string { return fmt.Sprintf("%d.%02d", 100*i+random.IntN(50)+1, random.IntN(100)) }
			ask := fmt.Sprintf("%d.%02d", 100*i+random.IntN(49)+51, random.IntN(100)) // above any price
			long := func() string { return fmt.Sprintf("%d.%018d", 100*i+random.IntN(50)+1, random.Int64N(1e18)) }
			records[i] = fmt.Sprintf(`{"contractId":"%d","contractName":"COIN%dUSDC","priceChange":"%s","priceChangePercent":"-0.%06d","trades":"%d",`+
				`"size":"%d.%03d","value":"%d.%04d","high":"%s","low":"%s","open":"%s","close":"%s","highTime":"1800000000000","lowTime":"1800000000000",`+
				`"startTime":"1799913600000","endTime":"1800000000000","lastPrice":"%s","indexPrice":"%s","oraclePrice":"%s","markPrice":"%s",`+
				`"openInterest":"%d.%02d","fundingRate":"0.%08d","fundingTime":"1800000000000","nextFundingTime":"1800014400000",`+
				`"bestAskPrice":"%s","bestBidPrice":"%s","marketOpen":true}`,
				30000001+i, i, price(), 1+random.IntN(99999), random.IntN(1e5), random.IntN(1e6), random.IntN(1000), random.IntN(1e9), random.IntN(1e4),
				price(), price(), price(), price(), price(), long(), long(), long(), random.IntN(1e5), random.IntN(100), random.IntN(9999), ask, price())
		}
		w.frames = append(w.frames, fmt.Appendf(nil,
			`{"type":"quote-event","channel":"ticker.all.1s","content":{"channel":"ticker.all.1s","dataType":"changed","data":[%s]}}`, strings.Join(records, ",")))
	}
	return w
}

func tradeSymbol(i int) string { return fmt.Sprintf("C%dUSDT", i) }

func tradesWorkload(frames, symbols int) *workload {
	random := newRandom()
	w := &workload{name: "Spiral trades", shape: spiralTrades, events: frames}
	for i := range frames {
		w.frames = append(w.frames, fmt.Appendf(nil,
			`{"event":"trade","data":{"id":%d,"side":"%s","symbol":"%s","price":"%d.%02d","quantity":"0.%06d","timestamp":%d}}`,
			9000001+i, [2]string{"bid", "ask"}[random.IntN(2)], tradeSymbol(i%symbols), 3700+random.IntN(50), random.IntN(100), 1+random.IntN(999999),
			1546300801000789+int64(i)*997))
	}
	return w
}

func pricesWorkload() *workload {
	const frames = 40000
	random := newRandom()
	w := &workload{name: "Oracle prices", shape: oraclePrices, events: frames}
	for i := range frames {
		w.frames = append(w.frames, fmt.Appendf(nil, `{"type":"price_update","data":{"symbol":"ASSET%d","price":%d.%d,"priceChange24h":%d.%02d}}`,
			i%20, 100+random.IntN(65000), random.IntN(100), random.IntN(11)-5, 1+random.IntN(99)))
	}
	return w
}

// topHundreds picks the same levels whatever the depth of the book.
func topHundreds(random *rand.Rand, _ int) int { return nearTheTop(random, 2500) % 500 }

// onShallowChannel returns the same updates on the edgeX channel that a top 10 subscribes to.
func onShallowChannel(w *workload) *workload {
	rename := func(frames [][]byte) (renamed [][]byte) {
		for _, frame := range frames {
			renamed = append(renamed, bytes.ReplaceAll(frame, []byte("30000002.200"), []byte("30000002.15")))
		}
		return renamed
	}
	shallow := *w
	shallow.warmUp, shallow.frames, shallow.wire = rename(w.warmUp), rename(w.frames), nil
	return &shallow
}
