package stream

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
)

// numbered fills in frame n, which has some events of each kind that a batch holds.
func numbered(f *Frame, n int, levels []feeds.Level) {
	f.reset()
	random := rand.New(rand.NewPCG(1, uint64(n)))
	h := feeds.Header{Symbol: strconv.Itoa(n)}
	f.Channel, f.Wildcard, f.Replayed = h.Symbol, strconv.Itoa(n%3), n%5 == 0
	f.data = append(f.data, bytes.Repeat([]byte{byte(n)}, 1+random.IntN(300))...)
	f.Tickers = append(f.Tickers, slices.Repeat([]feeds.Ticker{{Header: h}}, random.IntN(3))...)
	f.Quotes = append(f.Quotes, slices.Repeat([]feeds.Quote{{Header: h}}, random.IntN(3))...)
	f.Trades = append(f.Trades, slices.Repeat([]feeds.Trade{{Header: h}}, random.IntN(3))...)
	f.Candles = append(f.Candles, slices.Repeat([]feeds.Candle{{Header: h}}, random.IntN(3))...)
	for i := range levels {
		levels[i].Price = feeds.Dec(strconv.Itoa(n*10 + i))
	}
	for range random.IntN(3) {
		cut := random.IntN(len(levels))
		f.Updates = append(f.Updates, feeds.BookUpdate{Header: h, Bids: levels[:cut], Asks: levels[cut:]})
	}
}

func TestThePipelineCommitsEachFrameWholeAndInOrder(t *testing.T) {
	t.Parallel()
	const total = 700
	committed := 0
	p := &pipeline{commit: func(got *Frame, at time.Time) {
		var want Frame
		if numbered(&want, committed, make([]feeds.Level, 4)); fmt.Sprint(*got) != fmt.Sprint(want) || at.Unix() != int64(committed) {
			t.Errorf("frame %d came as %v", committed, *got)
		}
		committed++
	}}
	var f Frame
	levels := make([]feeds.Level, 4) // reused, as a decoder's are
	for n := range total {
		numbered(&f, n, levels)
		p.add(&f, time.Unix(int64(n), 0))
		for _, u := range f.Updates {
			clear(u.Asks) // they are still the decoder's
		}
		switch {
		case n%301 == 0:
			if p.drain(); committed != n+1 || p.busy() {
				t.Fatalf("%d of %d frames are committed after a drain", committed, n+1)
			}
		case n%173 == 0:
			p.flush()
		}
	}
	if p.close(); committed != total {
		t.Errorf("%d frames were committed", committed)
	}
}

// A field added to Frame must either be carried by a batch, or keep its frame out of one.
func TestABatchLosesNoFieldOfAFrame(t *testing.T) {
	for field := range reflect.TypeFor[Frame]().Fields() {
		if !field.IsExported() {
			continue
		}
		f := Frame{Channel: "c"}
		switch v := reflect.ValueOf(&f).Elem().FieldByIndex(field.Index); v.Kind() {
		case reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
		case reflect.Bool:
			v.SetBool(true)
		default:
			v.SetString("x")
		}
		if b := newBatch(); batchable(&f) {
			b.add(&f, time.Time{})
			b.commit(func(got *Frame, _ time.Time) {
				if fmt.Sprint(*got) != fmt.Sprint(f) {
					t.Errorf("%s is lost", field.Name)
				}
			})
		}
	}
}

// The server writes far faster than the client may read, so the pipeline runs.
func TestABurstKeepsItsOrderGapsAndPongs(t *testing.T) {
	t.Parallel()
	const total, brokenEvery = 6000, 1000
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var client *Client
	subscribed, answered := make(chan struct{}), make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer ws.CloseNow() //nolint:errcheck // the test is over
		open := ws.CloseRead(ctx)
		<-subscribed
		for n := 1; n <= total; n++ {
			_ = ws.Write(ctx, websocket.MessageText, fmt.Appendf(nil, "%d%s", n, strings.Repeat(" ", 500)))
		}
		// Control frames are read in one place, so a ping shows when a pong would be seen.
		if err := ws.Ping(ctx); err != nil || client.Stats().Frames != total {
			t.Errorf("a ping was answered after %d frames: %v", client.Stats().Frames, err)
		}
		close(answered)
		<-open.Done()
	}))
	defer server.Close()

	endpoint := &Endpoint{URL: "ws" + strings.TrimPrefix(server.URL, "http"), NewDecoder: func() Decoder {
		return func(data []byte, f *Frame) error {
			id := strings.TrimSpace(string(data))
			if f.Channel = "c"; strings.HasSuffix(id, "500") {
				return feeds.ErrBadReply
			}
			f.Trades = append(f.Trades, feeds.Trade{Header: feeds.Header{Symbol: "A", Time: time.Now()}, ID: id})
			return nil
		}
	}}
	client = New(Spec{Name: "burst", Route: func(feeds.Selector) (Route, error) { return Route{Endpoint: endpoint, Channel: "c", Symbol: "A"}, nil }}, nil)
	defer client.Close()
	sub, err := Subscribe(ctx, client, feeds.Trades("A"), &SubscribeOptions{Overflow: Block, Buffer: 8})
	if close(subscribed); err != nil {
		t.Fatal(err)
	}
	context.AfterFunc(ctx, func() { _ = client.Close() })
	for n := 1; n <= total; n++ {
		if n%brokenEvery == 500 {
			continue
		}
		if e := <-sub.C; e.ID != strconv.Itoa(n) || (e.Gap != nil) != (n%brokenEvery == 501) {
			t.Fatalf("got trade %q with gap %v, want %d", e.ID, e.Gap, n)
		}
	}
	<-answered
}
