package socket

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
)

// serve returns a socket to a server that runs the WebSocket library.
func serve(t *testing.T, cfg Config, script func(*websocket.Conn)) *Socket {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{CompressionMode: websocket.CompressionContextTakeover})
		if err != nil {
			return
		}
		closed := ws.CloseRead(t.Context())
		script(ws)
		<-closed.Done()
	}))
	t.Cleanup(server.Close)
	cfg.Transport, cfg.URL, cfg.MaxPause = server.Client().Transport, server.URL, time.Hour
	s, _, err := Dial(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		hangUp(s)
		s.Wait()
	})
	return s
}

// Plain frames bypass the WebSocket library, so every mix of the two paths must keep its order.
func TestPlainBinaryFragmentedAndCompressedFramesMix(t *testing.T) {
	sizes := []int{2, 125, 126, 127, 600, 65531, 65532, 65533, 65536, 200000, keptBuffer + 1, 1, 3}
	message := func(i int) string { return strings.Repeat(strconv.Itoa(i%10), sizes[i%len(sizes)]) }
	total := 4 * len(sizes)
	for _, compress := range []bool{false, true} {
		s := serve(t, Config{Compression: compress, MaxMessage: 2 * keptBuffer}, func(ws *websocket.Conn) {
			for i := range total {
				writeInManner(t, ws, i%4, []byte(message(i)))
			}
		})
		var last time.Time
		for i := range total {
			expectMessage(t, s, message(i))
			at := s.ReceivedAt()
			if !at.After(last) {
				t.Fatalf("message %d is dated %v, and the one before %v", i, at, last)
			}
			last = at
		}
	}
}

// writeInManner ignores errors, since the reader notices what is missing.
func writeInManner(t *testing.T, ws *websocket.Conn, manner int, data []byte) {
	switch manner {
	case 0:
		_ = ws.Write(t.Context(), websocket.MessageBinary, data)
	case 1:
		parts, err := ws.Writer(t.Context(), websocket.MessageText)
		if err != nil {
			return
		}
		_, _ = parts.Write(data[:1])
		_ = ws.Ping(t.Context())
		_, _ = parts.Write(data[1:])
		_ = parts.Close()
	case 2:
		_ = ws.Ping(t.Context())
		_ = ws.Write(t.Context(), websocket.MessageText, data)
	default:
		_ = ws.Write(t.Context(), websocket.MessageText, data)
	}
}

func TestTheSizeLimitHoldsAfterDecompression(t *testing.T) {
	s := serve(t, Config{Compression: true, MaxMessage: 1 << 20}, func(ws *websocket.Conn) {
		_ = ws.Write(t.Context(), websocket.MessageText, make([]byte, 1<<20+1))
	})
	if _, err := read(s); !errors.Is(err, feeds.ErrTooLarge) || !strings.Contains(err.Error(), "1 MiB") {
		t.Errorf("got %v", err)
	}
}

func TestFramesAreReadOrRefused(t *testing.T) {
	full := strings.Repeat("x", maxMessage)
	for _, c := range []struct {
		name   string
		frames [][]byte
		want   string
		err    error
	}{
		{"empty", [][]byte{frame(wholeText, "")}, "", nil},
		{"at the limit", [][]byte{frame(wholeText, full)}, full, nil},
		{"fragments at the limit", [][]byte{frame(textStart, full), frame(finalPart, "")}, full, nil},
		{"over the limit", [][]byte{frame(wholeText, full+"x")}, "", feeds.ErrTooLarge},
		{"fragments over the limit", [][]byte{frame(textStart, full), frame(finalPart, "x")}, "", feeds.ErrTooLarge},
		{"not UTF-8", [][]byte{frame(wholeText, "ab\xff")}, "", ErrNotText},
		{"fragments that are not UTF-8", [][]byte{frame(textStart, "a"), frame(finalPart, "\xff")}, "", ErrNotText},
		{"a character in two fragments", [][]byte{frame(textStart, "\xc3"), frame(finalPart, "\xa9")}, "é", nil},
		{"binary", [][]byte{frame(wholeBinary, "\xff")}, "\xff", nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, p := connect(t)
				defer hangUp(s)
				// The first message brings the others into the buffer.
				p.send(append([][]byte{frame(wholeText, "first")}, c.frames...)...)
				expectMessage(t, s, "first")
				if got, err := read(s); got != c.want || !errors.Is(err, c.err) {
					t.Errorf("got %q and %v, want %q and %v", got, err, c.want, c.err)
				}
			})
		})
	}
}

func TestAMessageThatIsCutOffIsNeverDelivered(t *testing.T) {
	for _, whole := range [][]byte{frame(wholeText, "abcd"), append(frame(textStart, "ab"), frame(finalPart, "cd")...)} {
		for cut := range whole {
			synctest.Test(t, func(t *testing.T) {
				s, p := connect(t)
				defer hangUp(s)
				go func() {
					_, _ = p.conn.Write(whole[:cut])
					_ = p.conn.Close()
				}()
				if got, err := read(s); !errors.Is(err, errHangUp) {
					t.Errorf("%q gives %q and %v", whole[:cut], got, err)
				}
			})
		}
	}
}

func TestAMaskedFrameIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := connect(t)
		defer hangUp(s)
		p.send([]byte{wholeText, 0x81, 0, 0, 0, 0, 'x'})
		if _, err := read(s); err == nil || !strings.Contains(err.Error(), "masked") {
			t.Errorf("got %v", err)
		}
	})
}
