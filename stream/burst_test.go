package stream

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
)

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
			f.Channel = "c"
			if strings.HasSuffix(id, "500") {
				return feeds.ErrBadReply
			}
			f.Trades = append(f.Trades, feeds.Trade{Header: feeds.Header{Symbol: "A", Time: time.Now()}, ID: id})
			return nil
		}
	}}
	client = New(Spec{Name: "burst", Route: func(feeds.Selector) (Route, error) { return Route{Endpoint: endpoint, Channel: "c", Symbol: "A"}, nil }}, nil)
	defer client.Close()
	sub, err := Subscribe(ctx, client, feeds.Trades("A"), &SubscribeOptions{Overflow: Block, Buffer: 8})
	close(subscribed)
	if err != nil {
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
