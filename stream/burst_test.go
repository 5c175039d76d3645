package stream

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
)

const burstFrames, brokenEvery = 6000, 1000

// burst is a server that writes far faster than its client may read, so the pipeline runs.
type burst struct {
	ctx                  context.Context
	client               *Client
	subscribed, answered chan struct{}
}

func burstFrame(n int) []byte { return fmt.Appendf(nil, "%d%s", n, strings.Repeat(" ", 500)) }

func startBurst(t *testing.T, opts *Options) *burst {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	b := &burst{ctx: ctx, subscribed: make(chan struct{}), answered: make(chan struct{})}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer ws.CloseNow() //nolint:errcheck // the test is over
		open := ws.CloseRead(ctx)
		<-b.subscribed
		for n := 1; n <= burstFrames; n++ {
			_ = ws.Write(ctx, websocket.MessageText, burstFrame(n))
		}
		// Control frames are read in one place, so a ping shows when a pong would be seen.
		if err := ws.Ping(ctx); err != nil || b.client.Stats().Frames != burstFrames {
			t.Errorf("a ping was answered after %d frames: %v", b.client.Stats().Frames, err)
		}
		close(b.answered)
		<-open.Done()
	}))
	t.Cleanup(server.Close)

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
	route := func(feeds.Selector) (Route, error) { return Route{Endpoint: endpoint, Channel: "c", Symbol: "A"}, nil }
	b.client = New(Spec{Name: "burst", Route: route}, opts)
	t.Cleanup(func() { _ = b.client.Close() })
	context.AfterFunc(ctx, func() { _ = b.client.Close() })
	return b
}

func followBurst[E feeds.EventType](t *testing.T, b *burst, topic feeds.Topic[E]) <-chan E {
	sub, err := Subscribe(b.ctx, b.client, topic, &SubscribeOptions{Overflow: Block, Buffer: 8})
	close(b.subscribed)
	if err != nil {
		t.Fatal(err)
	}
	return sub.C
}

func (b *burst) checkTrades(t *testing.T) {
	trades := followBurst(t, b, feeds.Trades("A"))
	for n := 1; n <= burstFrames; n++ {
		if n%brokenEvery == 500 {
			continue
		}
		if e := <-trades; e.ID != strconv.Itoa(n) || (e.Gap != nil) != (n%brokenEvery == 501) {
			t.Fatalf("got trade %q with gap %v, want %d", e.ID, e.Gap, n)
		}
	}
	<-b.answered
}

func TestABurstKeepsItsOrderGapsAndPongs(t *testing.T) {
	t.Parallel()
	startBurst(t, nil).checkTrades(t)
}

func TestABurstReachesARawSubscriptionWhole(t *testing.T) {
	t.Parallel()
	b := startBurst(t, nil)
	frames := followBurst(t, b, feeds.RawFrames("c"))
	for n := 1; n <= burstFrames; n++ {
		if e := <-frames; !bytes.Equal(e.Data, burstFrame(n)) {
			t.Fatalf("frame %d came as %.20q", n, e.Data)
		}
	}
	<-b.answered
}

func TestABurstIsRecordedWhole(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "burst.pwr")
	recorder, err := CreateRecording(path)
	if err != nil {
		t.Fatal(err)
	}
	b := startBurst(t, &Options{Recorder: recorder})
	b.checkTrades(t)
	if err := errors.Join(b.client.Close(), recorder.Close()); err != nil {
		t.Fatal(err)
	}
	stored, err := os.ReadFile(path)
	if n := bytes.Count(stored, bytes.Repeat([]byte(" "), 500)); err != nil || n != burstFrames {
		t.Errorf("%d frames of %d are stored: %v", n, burstFrames, err)
	}
}
