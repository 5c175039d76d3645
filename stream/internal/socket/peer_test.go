package socket

import (
	"bufio"
	"bytes"
	"crypto/sha1"
	"encoding/base64"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/coder/websocket"
)

// The first byte of a frame.
const (
	textStart   = 0x01
	finalPart   = 0x80
	wholeBinary = 0x82
	closing     = 0x88
	ping        = 0x89
	pong        = 0x8a
)

const (
	maxMessage = 100
	maxPause   = 8 * time.Second
)

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// peer is a venue that writes frames byte for byte, over a pipe in memory.
type peer struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

// connect returns a socket, which the test must close, and its peer.
func connect(t *testing.T) (*Socket, *peer) {
	t.Helper()
	near, far := net.Pipe()
	accept := transport(func(r *http.Request) (*http.Response, error) {
		sum := sha1.Sum([]byte(r.Header.Get("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
		return &http.Response{StatusCode: http.StatusSwitchingProtocols, Body: near, Header: http.Header{
			"Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Sec-Websocket-Accept": {base64.StdEncoding.EncodeToString(sum[:])},
		}}, nil
	})
	s, _, err := Dial(t.Context(), Config{Transport: accept, URL: "ws://127.0.0.1", MaxMessage: maxMessage, MaxPause: maxPause})
	if err != nil {
		t.Fatal(err)
	}
	return s, &peer{t, far, bufio.NewReader(far)}
}

func hangUp(s *Socket) { s.Close(websocket.StatusNormalClosure) }

func frame(first byte, payload string) []byte {
	header := []byte{first, byte(len(payload))}
	if len(payload) > 125 {
		header = binary.BigEndian.AppendUint16([]byte{first, 126}, uint16(len(payload)))
	}
	return append(header, payload...)
}

// send writes frames at once, and does not wait for them to be read.
func (p *peer) send(frames ...[]byte) {
	go func() { _, _ = p.conn.Write(bytes.Join(frames, nil)) }()
}

// receive reads one short frame.
func (p *peer) receive() (first byte, payload string) {
	p.t.Helper()
	header := p.read(6)
	body := p.read(int(header[1] & 0x7f))
	for i := range body {
		body[i] ^= header[2+i%4]
	}
	return header[0], string(body)
}

func (p *peer) read(n int) []byte {
	p.t.Helper()
	b := make([]byte, n)
	if _, err := io.ReadFull(p.in, b); err != nil {
		p.t.Fatal(err)
	}
	return b
}

// read takes the next message as a caller does.
func read(s *Socket) (string, error) {
	message, ok := s.Buffered()
	if ok {
		return string(message), nil
	}
	message, err := s.Next(func() {})
	return string(message), err
}

func expectMessage(t *testing.T, s *Socket, want string) {
	t.Helper()
	got, err := read(s)
	if got != want || err != nil {
		t.Fatalf("got %.20q of %d bytes and %v, want %.20q of %d", got, len(got), err, want, len(want))
	}
}
