package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"

	"github.com/gorilla/websocket"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

// The bare venue costs next to nothing to serve or decode, so that what is
// measured is the Client. Each of its frames is "VERB A B", with two numbers.
const (
	verbSubscribe   = 'S' // request id, number of channels
	verbUnsubscribe = 'U' // the same
	verbAck         = 'A' // request id, 0
	verbTrade       = 'T' // trade id, 0
	verbSnapshot    = 'B' // symbol's index, sequence
	verbDelta       = 'D' // the same

	bareBatch  = 200 // channels in a request
	bareLevels = 100 // a side, in a snapshot
	// tradedSymbol is the one symbol with trades. It always has a channel of its own.
	tradedSymbol = "TRADED"
)

func bareFrame(verb byte, a, b uint64) []byte { return fmt.Appendf(nil, "%c %d %d", verb, a, b) }

func parseBare(frame []byte) (verb byte, a, b uint64, err error) {
	if len(frame) < len("V 0 0") {
		return 0, 0, 0, errors.New("the frame is too short")
	}
	first, second, _ := bytes.Cut(frame[2:], []byte(" "))
	a, errFirst := strconv.ParseUint(string(first), 10, 64)
	b, errSecond := strconv.ParseUint(string(second), 10, 64)
	return frame[0], a, b, errors.Join(errFirst, errSecond)
}

func bareSymbols(n int) []string {
	symbols := make([]string, n)
	for i := range symbols {
		symbols[i] = fmt.Sprintf("S%05d", i)
	}
	return symbols
}

// bareDecoder reads the frames of one connection.
type bareDecoder struct {
	symbols    []string
	bids, asks []feeds.Level // of every snapshot
	change     [1]feeds.Level
}

func newBareDecoder(symbols []string) *bareDecoder {
	d := &bareDecoder{symbols: symbols}
	for i := range bareLevels {
		d.bids = append(d.bids, feeds.Level{Price: feeds.Dec(strconv.Itoa(bareLevels - i)), Size: percent})
		d.asks = append(d.asks, feeds.Level{Price: feeds.Dec(strconv.Itoa(bareLevels + 1 + i)), Size: percent})
	}
	return d
}

func (d *bareDecoder) decode(data []byte, frame *stream.Frame) error {
	verb, a, b, err := parseBare(data)
	if err != nil {
		return err
	}
	switch verb {
	case verbAck:
		frame.Ack = &stream.Ack{ID: a}
	case verbTrade:
		frame.Channel = tradedSymbol
		trade := feeds.Trade{Header: feeds.Header{Symbol: tradedSymbol}, ID: strconv.FormatUint(a, 10), Price: percent, Size: percent}
		frame.Trades = append(frame.Trades, trade)
	case verbSnapshot, verbDelta:
		frame.Channel = d.symbols[a]
		update := feeds.BookUpdate{Header: feeds.Header{Symbol: frame.Channel}, From: b - 1, To: b - 1, Seq: b}
		if verb == verbSnapshot {
			update.Snapshot, update.Bids, update.Asks = true, slices.Clone(d.bids), slices.Clone(d.asks)
		} else {
			d.change[0] = feeds.Level{Price: d.bids[b%10].Price, Size: d.asks[b%bareLevels].Price}
			update.Bids = d.change[:]
		}
		frame.Updates = append(frame.Updates, update)
	}
	return nil
}

// bareServer serves the bare venue to one connection.
type bareServer struct {
	*httptest.Server
	socket       chan net.Conn
	unsubscribed chan int // the number of channels in each unsubscribe
}

func newBareServer() *bareServer {
	s := &bareServer{socket: make(chan net.Conn, 1), unsubscribed: make(chan int, manySymbols)}
	s.Server = httptest.NewServer(http.HandlerFunc(s.serve))
	return s
}

func (s *bareServer) serve(out http.ResponseWriter, r *http.Request) {
	ws, err := new(websocket.Upgrader).Upgrade(out, r, nil)
	if err != nil {
		return
	}
	defer ws.Close()
	select {
	case s.socket <- ws.NetConn():
	default:
		return
	}
	for {
		_, request, err := ws.ReadMessage()
		if err != nil {
			return
		}
		switch verb, id, channels, _ := parseBare(request); verb {
		case verbSubscribe:
			_, _ = ws.NetConn().Write(appendFrame(nil, bareFrame(verbAck, id, 0)))
		case verbUnsubscribe:
			s.unsubscribed <- int(channels)
		}
	}
}

// client gives each of the symbols a channel, unless they are to share one.
func (s *bareServer) client(symbols []string, shared bool) *stream.Client {
	request := func(verb byte) func(stream.Request) []byte {
		return func(r stream.Request) []byte { return bareFrame(verb, r.ID, uint64(len(r.Channels))) }
	}
	endpoint := &stream.Endpoint{
		URL:         "ws" + strings.TrimPrefix(s.URL, "http"),
		Subscribe:   request(verbSubscribe),
		Unsubscribe: request(verbUnsubscribe),
		NewDecoder:  func() stream.Decoder { return newBareDecoder(symbols).decode },
		MaxBatch:    bareBatch,
	}
	return stream.New(stream.Spec{Name: "bare", Route: func(wanted feeds.Selector) (stream.Route, error) {
		route := stream.Route{Endpoint: endpoint, Channel: wanted.Symbol, Batch: "any"}
		if shared && wanted.Symbol != tradedSymbol {
			route.Channel, route.Names = "all", []string{wanted.Symbol}
			route.Keep = func(symbol string) bool { return symbol == wanted.Symbol }
		}
		return route, nil
	}}, nil)
}
