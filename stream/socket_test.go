package stream_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// Plain frames bypass the WebSocket library, so every mix of the two paths must keep its order.
func TestPlainBinaryFragmentedAndCompressedFramesMix(t *testing.T) {
	t.Parallel()
	sizes := []int{2, 125, 126, 127, 600, 65531, 65532, 65533, 65536, 200000, 3}
	message := func(i int) string { return `"` + strings.Repeat(fmt.Sprint(i%10), sizes[i%len(sizes)]-2) + `"` }
	const total = 200
	for _, compress := range []bool{false, true} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{CompressionMode: websocket.CompressionContextTakeover})
			if err != nil {
				return
			}
			defer ws.CloseNow() //nolint:errcheck // the test is over
			ctx := ws.CloseRead(context.Background())
			for i := range total {
				switch data := []byte(message(i)); i % 4 {
				case 0:
					_ = ws.Write(ctx, websocket.MessageBinary, data)
				case 1:
					if parts, err := ws.Writer(ctx, websocket.MessageText); err == nil {
						_, _ = parts.Write(data[:1])
						_ = ws.Ping(ctx)
						_, _ = parts.Write(data[1:])
						_ = parts.Close()
					}
				default:
					_ = ws.Write(ctx, websocket.MessageText, data)
					_ = ws.Ping(ctx)
				}
			}
			<-ctx.Done()
		}))
		r := newRig(t, ts.ForePaaS, setup{})
		r.client = stream.New(describe(ts.ForePaaS, server.URL, nil, stream.Network{}), &stream.Options{Compression: compress})
		sub := subscribe(r, feeds.RawFrames("s/1"), nil)
		for i := range total {
			if e := next(r, sub); string(e.Data) != message(i) || e.Gap != nil {
				t.Fatalf("message %d has %d bytes and gap %v", i, len(e.Data), e.Gap)
			}
		}
		r.must(r.client.Close())
		server.Close()
	}
}
