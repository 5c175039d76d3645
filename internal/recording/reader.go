package recording

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// Why a file cannot be read to its end.
var (
	ErrFormat    = errors.New("not a readable pricewatch recording")
	ErrTruncated = errors.New("the recording was cut short")
)

const maxHeader = 4096

// Reader reads a recording's entries in order.
type Reader struct {
	Venue string

	in    *bufio.Reader
	lines int
	ended bool
}

// NewReader reads the header. It tells gzip by content, not by name.
func NewReader(file io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(file, 64<<10)}
	if magic, _ := r.in.Peek(2); string(magic) == "\x1f\x8b" {
		zip, err := gzip.NewReader(r.in)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrFormat, err)
		}
		r.in = bufio.NewReaderSize(zip, 64<<10)
	}
	first, _ := r.readLine(maxHeader)
	var h header
	if json.Unmarshal(bytes.TrimPrefix(first, []byte("\ufeff")), &h) != nil || h.Format != formatName || h.Version < 1 {
		return nil, fmt.Errorf("%w: its first line is no header; give a file that --record wrote", ErrFormat)
	}
	if h.Version > version {
		return nil, fmt.Errorf("%w: it has format version %d, and this release reads up to %d; upgrade pricewatch", ErrFormat, h.Version, version)
	}
	r.Venue = h.Venue
	return r, nil
}

// Next returns the next entry, or io.EOF after the end entry.
func (r *Reader) Next() (Entry, error) {
	for {
		text, err := r.readLine(MaxLine)
		cut := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		if err != nil && !cut {
			return Entry{}, fmt.Errorf("%w: line %d: %w", ErrFormat, r.lines, err)
		}
		if len(bytes.TrimSpace(text)) == 0 {
			if r.ended && cut {
				return Entry{}, io.EOF
			} else if !cut {
				continue
			}
		}
		var l line
		switch bad := json.Unmarshal(text, &l) != nil || l.Type == "" || l.At.IsZero(); {
		case r.ended:
			return Entry{}, fmt.Errorf("%w: line %d follows the end; replay joined recordings one by one", ErrFormat, r.lines)
		case bad && cut:
			return Entry{}, fmt.Errorf("%w after line %d, as when its writer is killed", ErrTruncated, r.lines-1)
		case bad:
			return Entry{}, fmt.Errorf("%w: line %d is damaged", ErrFormat, r.lines)
		case l.Type == End:
			r.ended = true
		default:
			l.Data = l.Base64
			if l.Data == nil {
				l.Data = []byte(l.Text)
			}
			return l.Entry, nil
		}
	}
}

// readLine returns a line that is valid until the next call. It keeps a long one
// in pieces until its end, since growing one slice would take several times the limit.
func (r *Reader) readLine(limit int) ([]byte, error) {
	r.lines++
	var pieces [][]byte
	for size := 0; ; {
		piece, err := r.in.ReadSlice('\n')
		size += len(piece)
		switch {
		case size > limit:
			return nil, errors.New("it is over the limit of 256 MiB")
		case errors.Is(err, bufio.ErrBufferFull):
			pieces = append(pieces, bytes.Clone(piece))
		case pieces == nil:
			return piece, err
		default:
			return bytes.Join(append(pieces, piece), nil), err
		}
	}
}
