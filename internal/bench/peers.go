package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/bytedance/sonic"
	goccy "github.com/goccy/go-json"
	"github.com/gorilla/websocket"
	"github.com/quagmt/udecimal"
	"github.com/shopspring/decimal"
)

// Each peer decodes a frame in one pass into a struct of only the fields that
// pricewatch delivers, stamps it, checks its sequence and sends it on a channel.
// None keeps a book or looks for repeated trades, as pricewatch does.
var (
	usual     = contender{"usual", stack[decimal.Decimal]{unmarshal: json.Unmarshal}.start}
	withGoccy = contender{"goccy", stack[udecimal.Decimal]{unmarshal: goccy.Unmarshal, tuned: true}.start}
	withSonic = contender{"sonic", stack[udecimal.Decimal]{unmarshal: sonic.Unmarshal, tuned: true}.start}
	floor     = contender{"floor", startFloor}
)

// stack is gorilla with a JSON library and a decimal type. A tuned one also has
// a 64 KiB socket buffer, and reuses its frame buffer.
type stack[D fmt.Stringer] struct {
	unmarshal func([]byte, any) error
	tuned     bool
}

// dial subscribes, and reads up to the end of the warm-up.
func dial(w *workload, s *server, tuned bool) (*websocket.Conn, error) {
	dialer := websocket.Dialer{TLSClientConfig: s.tls}
	if tuned {
		dialer.ReadBufferSize = 64 << 10
	}
	ws, _, err := dialer.Dial(s.socketURL(), nil) //nolint:bodyclose // the body is the socket
	if err != nil {
		return nil, err
	}
	err = ws.SetReadDeadline(time.Now().Add(runLimit))
	if w.shape != oraclePrices {
		err = cmp.Or(err, ws.WriteMessage(websocket.TextMessage, []byte(`{"id":1}`)))
		for i := 0; i <= len(w.warmUp) && err == nil; i++ {
			_, _, err = ws.ReadMessage()
		}
	}
	return ws, err
}

func startFloor(w *workload, s *server) (session, error) {
	ws, err := dial(w, s, true)
	return session{close: func() { _ = ws.Close() }, consume: func(t *tally, events int) error {
		for range w.frames {
			_, r, err := ws.NextReader()
			if err == nil {
				_, err = io.Copy(io.Discard, r)
			}
			if err != nil {
				return err
			}
		}
		t.events = events
		return nil
	}}, err
}

// pipe reads frames of type F on one goroutine, and has emit send their events to the consumer.
func pipe[D fmt.Stringer, F, E any](st stack[D], w *workload, s *server, emit func(*F, time.Time, chan<- E) error, add func(*tally, *E)) (session, error) {
	ws, err := dial(w, s, st.tuned)
	if err != nil {
		return session{}, err
	}
	var buffer bytes.Buffer
	read := func() ([]byte, error) {
		if !st.tuned {
			_, data, err := ws.ReadMessage()
			return data, err
		}
		_, r, err := ws.NextReader()
		if buffer.Reset(); err == nil {
			_, err = buffer.ReadFrom(r)
		}
		return buffer.Bytes(), err
	}
	events := make(chan E, 1024)
	var failure error
	go func() {
		defer close(events)
		for failure == nil {
			var data []byte
			var frame F
			if data, failure = read(); failure == nil {
				received := time.Now()
				failure = cmp.Or(st.unmarshal(data, &frame), emit(&frame, received, events))
			}
		}
	}()
	e, open := new(E), true
	return session{close: func() { _ = ws.Close() }, consume: func(t *tally, n int) error {
		for range n {
			if *e, open = <-events; !open {
				return failure
			}
			add(t, e)
		}
		return nil
	}}, nil
}

var errSequence = errors.New("a frame is out of sequence, or of the wrong type")

func (st stack[D]) start(w *workload, s *server) (session, error) {
	return map[shape]func(*workload, *server) (session, error){
		binanceDepth: st.binanceDepth, edgexDepth: st.edgexDepth, edgexTickers: st.tickers, spiralTrades: st.trades, oraclePrices: st.prices,
	}[w.shape](w, s)
}

type binanceUpdate[D any] struct {
	Type     string `json:"e"` // or "E" would match it
	Time     int64  `json:"E"`
	Symbol   string `json:"s"`
	First    uint64 `json:"U"`
	Last     uint64 `json:"u"`
	Bids     [][2]D `json:"b"`
	Asks     [][2]D `json:"a"`
	received time.Time
}

func (st stack[D]) binanceDepth(w *workload, s *server) (session, error) {
	type frame struct {
		Stream string           `json:"stream"`
		Data   binanceUpdate[D] `json:"data"`
	}
	seq := w.warmSeq
	return pipe(st, w, s, func(f *frame, received time.Time, out chan<- binanceUpdate[D]) error {
		if f.Data.First > seq+1 || f.Stream == "" {
			return errSequence
		}
		seq, f.Data.received = f.Data.Last, received
		out <- f.Data
		return nil
	}, func(t *tally, e *binanceUpdate[D]) {
		if t.event(e.Symbol, e.Last, len(e.Bids)+len(e.Asks), e.Time, e.received); t.values {
			for _, l := range append(e.Bids, e.Asks...) {
				addValues(t, l[0], l[1])
			}
		}
	})
}

type edgexFrame[R any] struct {
	Type    string `json:"type"`
	Channel string `json:"channel"`
	Content struct {
		Data []R `json:"data"`
	} `json:"content"`
}

type edgexLevel[D any] struct {
	Price D `json:"price"`
	Size  D `json:"size"`
}

type edgexUpdate[D any] struct {
	Symbol   string          `json:"contractName"`
	Type     string          `json:"depthType"`
	Start    uint64          `json:"startVersion,string"`
	End      uint64          `json:"endVersion,string"`
	Bids     []edgexLevel[D] `json:"bids"`
	Asks     []edgexLevel[D] `json:"asks"`
	received time.Time
}

func (st stack[D]) edgexDepth(w *workload, s *server) (session, error) {
	seq := w.warmSeq
	return pipe(st, w, s, func(f *edgexFrame[edgexUpdate[D]], received time.Time, out chan<- edgexUpdate[D]) error {
		for _, u := range f.Content.Data {
			if u.Start != seq || f.Type != "quote-event" {
				return errSequence
			}
			seq, u.received = u.End, received
			out <- u
		}
		return nil
	}, func(t *tally, e *edgexUpdate[D]) {
		if t.event(e.Symbol, e.End, len(e.Bids)+len(e.Asks), 0, e.received); t.values {
			for _, l := range append(e.Bids, e.Asks...) {
				addValues(t, l.Price, l.Size)
			}
		}
	})
}

type edgexTicker[D any] struct {
	Symbol       string `json:"contractName"`
	Last         D      `json:"lastPrice"`
	Open         D      `json:"open"`
	High         D      `json:"high"`
	Low          D      `json:"low"`
	Size         D      `json:"size"`
	Value        D      `json:"value"`
	Change       D      `json:"priceChangePercent"`
	Bid          D      `json:"bestBidPrice"`
	Ask          D      `json:"bestAskPrice"`
	Mark         D      `json:"markPrice"`
	Index        D      `json:"indexPrice"`
	OpenInterest D      `json:"openInterest"`
	FundingRate  D      `json:"fundingRate"`
	received     time.Time
}

func (st stack[D]) tickers(w *workload, s *server) (session, error) {
	return pipe(st, w, s, func(f *edgexFrame[edgexTicker[D]], received time.Time, out chan<- edgexTicker[D]) error {
		for i := range f.Content.Data {
			f.Content.Data[i].received = received
			out <- f.Content.Data[i]
		}
		return nil
	}, func(t *tally, e *edgexTicker[D]) {
		if t.event(e.Symbol, 0, 0, 0, e.received); t.values {
			addValues(t, e.Last, e.Open, e.High, e.Low, e.Size, e.Value, e.Change, e.Bid, e.Ask, e.Mark, e.Index, e.OpenInterest, e.FundingRate)
		}
	})
}

type spiralTrade[D any] struct {
	ID       uint64 `json:"id"`
	Side     string `json:"side"`
	Symbol   string `json:"symbol"`
	Price    D      `json:"price"`
	Quantity D      `json:"quantity"`
	Time     int64  `json:"timestamp"`
	received time.Time
}

func (st stack[D]) trades(w *workload, s *server) (session, error) {
	type frame struct {
		Event string         `json:"event"`
		Data  spiralTrade[D] `json:"data"`
	}
	return pipe(st, w, s, func(f *frame, received time.Time, out chan<- spiralTrade[D]) error {
		if f.Data.received = received; f.Event != "trade" {
			return errSequence
		}
		out <- f.Data
		return nil
	}, func(t *tally, e *spiralTrade[D]) {
		side := "sell"
		if e.Side == "bid" {
			side = "buy"
		}
		if t.event(e.Symbol, 0, len(side), e.Time, e.received); t.values {
			t.text(strconv.FormatUint(e.ID, 10))
			addValues(t, e.Price, e.Quantity)
		}
	})
}

type oraclePrice[D any] struct {
	Symbol   string `json:"symbol"`
	Price    D      `json:"price"`
	Change   D      `json:"priceChange24h"`
	received time.Time
}

func (st stack[D]) prices(w *workload, s *server) (session, error) {
	type frame struct {
		Type string         `json:"type"`
		Data oraclePrice[D] `json:"data"`
	}
	return pipe(st, w, s, func(f *frame, received time.Time, out chan<- oraclePrice[D]) error {
		if f.Data.received = received; f.Type != "price_update" {
			return errSequence
		}
		out <- f.Data
		return nil
	}, func(t *tally, e *oraclePrice[D]) {
		if t.event(e.Symbol, 0, 0, 0, e.received); t.values {
			addValues(t, e.Price, e.Change)
		}
	})
}
