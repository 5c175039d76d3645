package stream

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
)

const (
	socketBuffer   = 64 << 10
	keptBuffer     = 1 << 20 // a larger message's buffer is given back after it
	maxRefusalBody = 64 << 10
	wholeText      = 0x81 // the first byte of a text frame that is final and not compressed
)

// socket is a WebSocket over a large read buffer.
//
// A plain text frame is read directly, and where it lies if it fits the buffer.
// That spares a copy and the library's locks: a fifth of the time for a small
// frame. All else, control frames, fragments and compression, goes through the
// library. That is safe because the library is never given a byte beyond the
// frame that it is reading.
type socket struct {
	ws      *websocket.Conn
	base    http.RoundTripper
	refusal []byte // the body of a refused upgrade
	wire    wire

	// Owned by the reading goroutine.
	in      *bufio.Reader
	left    uint64 // bytes of the frame that the library is reading
	message []byte
}

// RoundTrip puts the socket between the library and the upgraded connection.
func (s *socket) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := s.base.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if upgraded, ok := resp.Body.(io.ReadWriteCloser); ok && resp.StatusCode == http.StatusSwitchingProtocols {
		s.wire.source, s.in = upgraded, bufio.NewReaderSize(&s.wire, socketBuffer)
		resp.Body = struct {
			io.Reader
			io.WriteCloser
		}{s, upgraded}
		return resp, nil
	}
	// Dial would keep 1,024 bytes, and could cut an echoed secret past recognition.
	s.refusal, _ = io.ReadAll(io.LimitReader(resp.Body, maxRefusalBody))
	_ = resp.Body.Close()
	resp.Body = http.NoBody
	return resp, nil
}

// peekHeader returns the next frame's sizes, and whether it is plain text.
func (s *socket) peekHeader() (header int, payload uint64, plain bool, err error) {
	b, err := s.in.Peek(2)
	if err != nil {
		return 0, 0, false, err
	}
	if b[1]&0x80 != 0 {
		return 0, 0, false, errors.New("the venue sent a masked frame, which a server must not")
	}
	header, payload, plain = 2, uint64(b[1]), b[0] == wholeText
	switch payload {
	case 126:
		if b, err = s.in.Peek(4); err == nil {
			header, payload = 4, uint64(binary.BigEndian.Uint16(b[2:]))
		}
	case 127:
		if b, err = s.in.Peek(10); err == nil {
			header, payload = 10, min(binary.BigEndian.Uint64(b[2:]), 1<<63)
		}
	}
	return header, payload, plain, err
}

// Read gives the library no more than the rest of one frame.
func (s *socket) Read(p []byte) (int, error) {
	if s.left == 0 {
		header, payload, _, err := s.peekHeader()
		if err != nil {
			return 0, err
		}
		s.left = uint64(header) + payload
	}
	n, err := s.in.Read(p[:min(uint64(len(p)), s.left)])
	s.left -= uint64(n)
	return n, err
}

// buffered returns the next message if it is a plain frame that has all been
// read. Like next's, it is valid until the following call.
func (s *socket) buffered(limit int) ([]byte, bool) {
	b, _ := s.in.Peek(s.in.Buffered())
	if len(b) < 4 || b[0] != wholeText || b[1] > 126 || s.left > 0 {
		return nil, false
	}
	header, payload := 2, int(b[1])
	if payload == 126 {
		header, payload = 4, int(binary.BigEndian.Uint16(b[2:]))
	}
	end := header + payload
	if end > len(b) || payload > limit {
		return nil, false
	}
	_, _ = s.in.Discard(end)
	return b[header:end:end], true
}

// next waits for a message. It calls beforeLibrary unless that is a plain frame.
func (s *socket) next(limit int, beforeLibrary func()) ([]byte, error) {
	if s.left == 0 {
		header, payload, plain, err := s.peekHeader()
		if err != nil {
			return nil, err
		}
		if plain && payload <= uint64(min(limit, keptBuffer)) {
			return s.plain(header, int(payload))
		}
	}
	beforeLibrary()
	return s.nextThroughLibrary(limit)
}

func (s *socket) plain(header, payload int) ([]byte, error) {
	_, _ = s.in.Discard(header) // it is in the buffer
	if payload > socketBuffer {
		s.message = slices.Grow(s.message[:0], payload)[:payload]
		_, err := io.ReadFull(s.in, s.message)
		return s.message, err
	}
	data, err := s.in.Peek(payload)
	_, _ = s.in.Discard(len(data))
	return slices.Clip(data), err
}

func (s *socket) nextThroughLibrary(limit int) ([]byte, error) {
	// A context that can end would cost allocations on every read. CloseNow stops this one.
	_, r, err := s.ws.Reader(context.Background())
	if err != nil {
		return nil, err
	}
	for buffer := s.message[:0]; ; {
		if len(buffer) == cap(buffer) {
			buffer = append(make([]byte, 0, min(max(2*cap(buffer), 4096), limit+1)), buffer...)
		}
		n, err := r.Read(buffer[len(buffer):cap(buffer)])
		switch buffer = buffer[:len(buffer)+n]; {
		case len(buffer) > limit:
			return nil, fmt.Errorf("a frame is %w of %s; raise Options.MaxFrameSize (--max-frame-size) if it is genuine", feeds.ErrTooLarge, byteSize(limit))
		case err == io.EOF:
			if cap(buffer) <= keptBuffer {
				s.message = buffer
			}
			return buffer, nil
		case err != nil:
			return nil, err
		}
	}
}

func byteSize(n int) string {
	if n%(1<<20) == 0 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%d bytes", n)
}
