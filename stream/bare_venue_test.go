package stream_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// bareShared is the channel of a bare venue that has one for all symbols.
const bareShared = "all"

// bareFrame is an ack, a trade or a book update of the bare venue. A snapshot
// only says how many levels it has, so that deep books cost the test nothing.
type bareFrame struct {
	ID      uint64 `json:"id"`
	Channel string `json:"channel"`
	Symbol  string `json:"symbol"`
	Trade   int    `json:"trade"`
	Seq     uint64 `json:"seq"`
	Levels  int    `json:"levels"`
}

func bareTrade(channel, symbol string, n int) string {
	return fmt.Sprintf(`{"channel":%q,"symbol":%q,"trade":%d}`, channel, symbol, n)
}

// bareUpdate is a snapshot with that many levels a side, or else a change to the best bid.
func bareUpdate(symbol string, seq, levels int) string {
	return fmt.Sprintf(`{"channel":%q,"symbol":%[1]q,"seq":%d,"levels":%d}`, symbol, seq, levels)
}

var bareLevels = sync.OnceValues(func() (bids, asks []feeds.Level) {
	for i := range feeds.MaxDepth {
		bids = append(bids, feeds.Level{Price: price(feeds.MaxDepth - i), Size: price(1)})
		asks = append(asks, feeds.Level{Price: price(feeds.MaxDepth + 1 + i), Size: price(1)})
	}
	return bids, asks
})

func decodeBare(data []byte, frame *stream.Frame) error {
	var f bareFrame
	if err := json.NewDecoder(bytes.NewReader(data)).Decode(&f); err != nil {
		return err
	}
	frame.Channel = f.Channel
	header := feeds.Header{Symbol: f.Symbol}
	switch {
	case f.Channel == "":
		frame.Ack = &stream.Ack{ID: f.ID}
	case f.Trade > 0:
		frame.Trades = append(frame.Trades, feeds.Trade{Header: header, ID: strconv.Itoa(f.Trade), Price: price(f.Trade), Size: price(1)})
	case f.Seq > 0:
		bids, asks := bareLevels()
		frame.Updates = append(frame.Updates, feeds.BookUpdate{
			Header: header, Snapshot: f.Levels > 0, From: f.Seq - 1, To: f.Seq - 1, Seq: f.Seq,
			Bids: slices.Clone(bids[:max(f.Levels, 1)]), Asks: slices.Clone(asks[:f.Levels]),
		})
	}
	return nil
}

// bareVenue describes a venue with no limits, for a stage. Each symbol is a channel, unless they share one.
func bareVenue(shared bool) func(address string) stream.Venue {
	return func(address string) stream.Venue {
		endpoint := &stream.Endpoint{
			URL:        address,
			Subscribe:  func(r stream.Request) []byte { return fmt.Appendf(nil, `{"method":"SUBSCRIBE","id":%d}`, r.ID) },
			NewDecoder: func() stream.Decoder { return decodeBare },
		}
		return stream.Spec{Name: "bare", Route: func(s feeds.Selector) (stream.Route, error) {
			route := stream.Route{Endpoint: endpoint, Channel: s.Symbol, Symbol: s.Symbol, Batch: "any"}
			if shared {
				route.Channel, route.Names = bareShared, []string{s.Symbol}
				route.Keep = func(symbol string) bool { return symbol == s.Symbol }
			}
			return route, nil
		}}
	}
}

// bareSocket is a connection to the bare venue.
type bareSocket struct {
	*rig
	peer    *stagePeer
	markers *observer
	flushes int
}

func newBareSocket(t *testing.T, shared bool) *bareSocket {
	t.Helper()
	r := newRig(t, ts.Binance, setup{})
	s := newStage(r, staging{sockets: true, venue: bareVenue(shared)})
	markers := r.observe(feeds.KindTrade, everyEvent, "MARKER")
	return &bareSocket{rig: r, peer: s.peer(0, 1), markers: markers}
}

// flush waits until the client has handled all that was sent, on a venue whose channels are not shared.
func (b *bareSocket) flush() {
	b.Helper()
	b.flushes++
	b.peer.send(bareTrade("MARKER", "MARKER", b.flushes))
	b.markers.readTo(b.flushes)
}
