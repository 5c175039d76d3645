package socket

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
)

const (
	keptBuffer = 1 << 20 // a larger message's buffer is given back after it
	wholeText  = 0x81    // the first byte of a text frame that is final and not compressed
)

// ErrNotText fails a socket, as RFC 6455 demands.
var ErrNotText = errors.New("the venue sent a text frame that is not UTF-8")

var errClosedByVenue = errors.New("closed by the venue")

// Buffered returns the next message if it is a plain frame that has all arrived.
// A message is valid until the following call of Buffered or Next.
func (s *Socket) Buffered() ([]byte, bool) {
	b := s.unread
	if s.holding || len(b) < 4 {
		return nil, false
	}
	if b[0] != wholeText || b[1] > 126 {
		return nil, false
	}
	header, payload := 2, int(b[1])
	if payload == 126 {
		header, payload = 4, int(binary.BigEndian.Uint16(b[2:]))
	}
	end := header + payload
	if end > len(b) || payload > s.maxMessage {
		return nil, false
	}
	message := b[header:end:end]
	if !isUTF8(message) {
		return nil, false // Next reports it
	}
	s.unread = b[end:]
	return message, true
}

// Next waits for a message. It calls finish before a pong can be seen, and
// finish must return only when the caller has dealt with all earlier messages.
func (s *Socket) Next(finish func()) ([]byte, error) {
	if s.holding {
		finish()
		s.holding = false
		<-s.unfinished
	}
	_, _ = s.in.Discard(s.in.Buffered() - len(s.unread))
	message, isText, err := s.next(finish)
	s.unread, _ = s.in.Peek(s.in.Buffered())
	if err != nil {
		return nil, cause(err)
	}
	if isText && !isUTF8(message) {
		return nil, ErrNotText
	}
	return message, nil
}

// ReceivedAt returns when the last message arrived. Each call gives a later time,
// so that the messages of one read can be told apart by it.
func (s *Socket) ReceivedAt() time.Time {
	at := s.wire.readAt
	s.wire.readAt = at.Add(time.Nanosecond)
	return at
}

// Backlogged reports whether bytes are coming faster than they are read.
func (s *Socket) Backlogged() bool { return s.wire.ahead != nil }

func (s *Socket) next(finish func()) (message []byte, isText bool, err error) {
	if s.left == 0 {
		header, err := s.peekHeader()
		if err != nil {
			return nil, false, err
		}
		if header.plain && header.payload <= uint64(min(s.maxMessage, keptBuffer)) {
			message, err = s.readPlain(header)
			return message, true, err
		}
	}
	finish()
	// A context that can end would cost allocations on every read. Close stops this one.
	kind, r, err := s.ws.Reader(context.Background())
	if err != nil {
		return nil, false, err
	}
	s.unfinished <- struct{}{}
	s.holding = true
	message, err = s.readAll(r)
	return message, kind == websocket.MessageText, err
}

type frameHeader struct {
	size    int
	payload uint64
	plain   bool
}

func (s *Socket) peekHeader() (frameHeader, error) {
	b, err := s.in.Peek(2)
	if err != nil {
		return frameHeader{}, err
	}
	if b[1]&0x80 != 0 {
		return frameHeader{}, errors.New("the venue sent a masked frame, which a server must not")
	}
	h := frameHeader{size: 2, payload: uint64(b[1]), plain: b[0] == wholeText}
	switch h.payload {
	case 126:
		h.size = 4
	case 127:
		h.size = 10
	}
	b, err = s.in.Peek(h.size)
	switch {
	case err != nil:
	case h.size == 4:
		h.payload = uint64(binary.BigEndian.Uint16(b[2:]))
	case h.size == 10:
		h.payload = min(binary.BigEndian.Uint64(b[2:]), 1<<63)
	}
	return h, err
}

func (s *Socket) readPlain(h frameHeader) ([]byte, error) {
	_, _ = s.in.Discard(h.size) // it is in the buffer
	payload := int(h.payload)
	if payload > bufferSize {
		s.message = slices.Grow(s.message[:0], payload)[:payload]
		_, err := io.ReadFull(s.in, s.message)
		return s.message, err
	}
	message, err := s.in.Peek(payload)
	_, _ = s.in.Discard(len(message))
	return slices.Clip(message), err
}

func (s *Socket) readAll(r io.Reader) ([]byte, error) {
	buffer := s.message[:0]
	for {
		if len(buffer) == cap(buffer) {
			size := min(max(2*cap(buffer), 4096), s.maxMessage+1)
			buffer = append(make([]byte, 0, size), buffer...)
		}
		n, err := r.Read(buffer[len(buffer):cap(buffer)])
		buffer = buffer[:len(buffer)+n]
		switch {
		case len(buffer) > s.maxMessage:
			return nil, fmt.Errorf("a frame is %w of %s; raise Options.MaxFrameSize (--max-frame-size) if it is genuine", feeds.ErrTooLarge, byteSize(s.maxMessage))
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

// oneFrame gives the library no more than the rest of one frame.
type oneFrame struct{ *Socket }

func (s oneFrame) Read(p []byte) (int, error) {
	if s.left == 0 {
		header, err := s.peekHeader()
		if err != nil {
			return 0, err
		}
		s.left = uint64(header.size) + header.payload
	}
	n, err := s.in.Read(p[:min(uint64(len(p)), s.left)])
	s.left -= uint64(n)
	return n, err
}

// cause returns a read's error without the library's layers of wording.
func cause(err error) error {
	if closed, ok := errors.AsType[websocket.CloseError](err); ok {
		return &feeds.VenueError{Err: errClosedByVenue, Code: strconv.Itoa(int(closed.Code)), Message: closed.Reason}
	}
	if netErr, ok := errors.AsType[*net.OpError](err); ok {
		return netErr
	}
	for _, own := range []error{errHangUp, errPaused} {
		if errors.Is(err, own) {
			return own
		}
	}
	return err
}

func byteSize(n int) string {
	if n%(1<<20) == 0 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%d bytes", n)
}
