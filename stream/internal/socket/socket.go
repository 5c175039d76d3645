// Package socket turns a WebSocket's bytes into whole messages, and back. It
// knows nothing of events or retries.
//
// A plain text frame is read where it lies in a large buffer, which spares a
// copy and the locks of the WebSocket library. The library does the handshake,
// writes, control frames, fragments and compression. That is safe because it is
// never given a byte beyond the frame that it is reading.
package socket

import (
	"bufio"
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/coder/websocket"
)

const (
	bufferSize     = 64 << 10
	maxRefusalBody = 64 << 10
	// goodbyeWait bounds the write of a Close frame to a peer that is not reading.
	goodbyeWait = 50 * time.Millisecond
)

// Config says what to dial.
type Config struct {
	Transport   http.RoundTripper
	URL         string
	Header      http.Header
	Compression bool
	// MaxMessage bounds a message, after decompression.
	MaxMessage int
	// MaxPause is how long this process may stand still before the socket fails.
	MaxPause time.Duration
}

// Socket is an open WebSocket. One goroutine reads it, with Buffered, Next,
// ReceivedAt and Backlogged. Any other method may be called meanwhile.
type Socket struct {
	ws   *websocket.Conn
	conn io.ReadWriteCloser
	wire *wire
	// unfinished is full from the start of a message that the library reads until
	// the caller has dealt with it.
	unfinished chan struct{}

	// Owned by the reading goroutine.
	in         *bufio.Reader
	unread     []byte // the end of in's buffer, after the messages that Buffered has returned
	maxMessage int
	left       uint64 // bytes of the frame that the library is reading
	message    []byte
	holding    bool // it has filled unfinished
}

// Answer is the server's reply to an upgrade. Status is 0 if none came.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte // of a refusal; nil if it was cut off, as it may then end in half a secret
}

// Dial opens a socket, and follows no redirect. ctx bounds the dial only.
func Dial(ctx context.Context, cfg Config) (*Socket, Answer, error) {
	s := &Socket{maxMessage: cfg.MaxMessage, unfinished: make(chan struct{}, 1)}
	upgrade := &upgrader{socket: s, transport: cfg.Transport}
	opts := &websocket.DialOptions{HTTPHeader: cfg.Header, HTTPClient: &http.Client{
		Transport:     upgrade,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if cfg.Compression {
		opts.CompressionMode = websocket.CompressionContextTakeover
	}
	ws, _, err := websocket.Dial(ctx, cfg.URL, opts) //nolint:bodyclose // Dial closes it
	if err != nil {
		return nil, upgrade.answer, err
	}
	ws.SetReadLimit(-1) // the socket has its own, which needs no close handshake
	s.ws = ws
	s.wire = newWire(s.conn, cfg.MaxPause)
	s.in = bufio.NewReaderSize(s.wire, bufferSize)
	return s, upgrade.answer, nil
}

// upgrader puts the socket between the library and the upgraded connection.
type upgrader struct {
	socket    *Socket
	transport http.RoundTripper
	answer    Answer
}

func (u *upgrader) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := u.transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	u.answer = Answer{Status: resp.StatusCode, Header: resp.Header}
	conn, writable := resp.Body.(io.ReadWriteCloser)
	if writable && resp.StatusCode == http.StatusSwitchingProtocols {
		u.socket.conn = conn
		resp.Body = struct {
			io.Reader
			io.WriteCloser
		}{oneFrame{u.socket}, conn}
		return resp, nil
	}
	// The library would keep 1,024 bytes, and could cut an echoed secret past recognition.
	if body, err := io.ReadAll(io.LimitReader(resp.Body, maxRefusalBody)); err == nil {
		u.answer.Body = body
	}
	_ = resp.Body.Close()
	resp.Body = http.NoBody
	return resp, nil
}

// Write sends a text message. If ctx ends first, the socket fails.
func (s *Socket) Write(ctx context.Context, message []byte) error {
	return s.ws.Write(ctx, websocket.MessageText, message)
}

// Ping returns once the reader has dealt with every message that the peer began
// before its pong. A pong may come between two fragments, so that can be later
// than the pong itself.
func (s *Socket) Ping(ctx context.Context) error {
	// The library would close the connection, with no Close frame, if ctx ended during the write.
	if err := s.ws.Ping(context.WithoutCancel(ctx)); err != nil {
		return err
	}
	select {
	case s.unfinished <- struct{}{}:
		<-s.unfinished
		return nil
	case <-s.wire.stopped:
		return net.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Heard returns when the last byte came.
func (s *Socket) Heard() time.Time { return s.wire.lastHeard() }

// Close sends a Close frame and hangs up, with no wait for the answer. It ends
// any Next or Ping, and must not be called during a Write.
func (s *Socket) Close(code websocket.StatusCode) {
	timer := time.AfterFunc(goodbyeWait, func() { _ = s.conn.Close() })
	_, _ = s.conn.Write(closeFrame(code))
	timer.Stop()
	s.wire.stop()
	_ = s.ws.CloseNow()
}

// Wait waits for the socket's own goroutine. Call it after Close and the last Next.
func (s *Socket) Wait() { s.wire.helper.Wait() }

// closeFrame is written here because the library's Close waits up to 10s for the peer's.
func closeFrame(code websocket.StatusCode) []byte {
	var mask [4]byte
	_, _ = rand.Read(mask[:]) // it never fails
	return []byte{0x88, 0x82, mask[0], mask[1], mask[2], mask[3], byte(code>>8) ^ mask[0], byte(code) ^ mask[1]}
}
