// Package scan reads JSON in place, for every venue's decoder. It checks the
// whole grammar, matches keys by exact case, and allocates only for ids and
// for strings with escapes.
//
// A syntax error stops the scan. A value of the wrong type or out of range is
// skipped and remembered, so that a decoder still learns whose frame it was.
// End reports either.
//
//	for more := s.Object(); more; more = s.Member() {
//		switch string(s.Key) {
//		case "price":
//			price = s.Decimal()
//		default:
//			s.Skip()
//		}
//	}
package scan

import (
	"encoding/json"
	"fmt"
	"math/bits"
	"strings"
	"unicode/utf8"
)

// MaxDepth is the deepest nesting that Skip accepts.
const MaxDepth = 128

// Scanner is a cursor over one JSON text.
type Scanner struct {
	// Key is the name of the member whose value is next.
	Key []byte

	data   []byte
	pos    int
	err    error
	broken bool

	guesses *guesses // from the second text on
	place   place
	ids     strings.Builder // the room that keep has left
	spare   window          // for the end of the input
}

// Reset starts over on data.
func (s *Scanner) Reset(data []byte) {
	if s.guesses == nil && s.data != nil {
		s.guesses = new(guesses)
	}
	s.data, s.pos, s.err, s.broken, s.place = data, 0, nil, false, 0
}

// End checks that nothing follows the value just read, and returns the first error.
func (s *Scanner) End() error {
	if s.Peek(); s.pos < len(s.data) {
		s.syntax()
	}
	return s.err
}

// Check returns an error unless data is JSON within MaxDepth.
func Check(data []byte) error {
	s := Scanner{data: data}
	s.Skip()
	return s.End()
}

// Reject records that the frame is well-formed but unusable.
func (s *Scanner) Reject(problem string) {
	if s.err == nil {
		s.err = fmt.Errorf("%s, near byte %d", problem, s.pos)
	}
}

func (s *Scanner) syntax() { s.stop("invalid JSON") }

func (s *Scanner) stop(problem string) {
	if !s.broken {
		s.err = nil
		s.Reject(problem)
	}
	s.broken, s.pos = true, len(s.data)
}

// Peek returns the first byte of the next token, or 0 at the end.
func (s *Scanner) Peek() byte {
	for ; s.pos < len(s.data); s.pos++ {
		if c := s.data[s.pos]; c > ' ' || c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			return c
		}
	}
	return 0
}

// Null consumes a null, if that is next.
func (s *Scanner) Null() bool {
	if s.Peek() != 'n' {
		return false
	}
	s.literal("null")
	return true
}

func (s *Scanner) literal(word string) {
	if end := s.pos + len(word); end <= len(s.data) && string(s.data[s.pos:end]) == word {
		s.pos = end
		return
	}
	s.syntax()
}

// mismatch skips a value that is not of the wanted type. Null passes as absent.
func (s *Scanner) mismatch(want string) {
	if !s.Null() {
		s.Reject("expected " + want)
		s.Skip()
	}
}

// Array enters an array, and reports whether it has a first item.
func (s *Scanner) Array() bool {
	if s.Peek() != '[' {
		s.mismatch("an array")
		return false
	}
	s.pos++
	if s.Peek() == ']' {
		s.pos++
		return false
	}
	return true
}

// Item moves to the next item, or leaves the array and reports false.
func (s *Scanner) Item() bool {
	if s.pos < len(s.data) && s.data[s.pos] == ',' {
		s.pos++
		return true
	}
	return s.spacedItem()
}

func (s *Scanner) spacedItem() bool {
	switch s.Peek() {
	case ',':
		s.pos++
		return true
	case ']':
		s.pos++
	default:
		s.syntax()
	}
	return false
}

// Find returns the text of a string member of the object that is next, without
// moving. It lets a decoder learn a frame's type whatever the order of its keys.
func (s *Scanner) Find(key string) []byte { return find(s.data, s.pos, key) }

func find(data []byte, pos int, key string) []byte {
	ahead := Scanner{data: data, pos: pos}
	for more := ahead.Object(); more; more = ahead.Member() {
		if string(ahead.Key) == key && ahead.Peek() == '"' {
			return ahead.quoted()
		}
		ahead.Skip()
	}
	return nil
}

// Tagged enters an object whose type is the string member key, and returns that
// string. more is as for Object. Where the type comes first, as is usual, it is
// passed over, and so read only once.
func (s *Scanner) Tagged(key string) (tag []byte, more bool) {
	if s.Peek() != '{' {
		s.Skip()
		return nil, false
	}
	start := s.pos
	if more = s.Object(); more && string(s.Key) == key && s.Peek() == '"' {
		return s.quoted(), s.Member()
	}
	return find(s.data, start, key), more
}

// Skip checks and passes over one value.
func (s *Scanner) Skip() { s.skip(0) }

// Value is Skip, and returns the value as written.
func (s *Scanner) Value() []byte {
	s.Peek()
	start := s.pos
	s.Skip()
	return s.data[start:s.pos]
}

func (s *Scanner) skip(depth int) {
	c := s.Peek()
	if (c == '{' || c == '[') && depth == MaxDepth {
		s.stop("JSON nested deeper than the limit of 128")
		return
	}
	switch c {
	case '"':
		s.quoted()
	case '{':
		for more := s.Object(); more; more = s.Member() {
			s.skip(depth + 1)
		}
	case '[':
		for more := s.Array(); more; more = s.Item() {
			s.skip(depth + 1)
		}
	case 't':
		s.literal("true")
	case 'f':
		s.literal("false")
	case 'n':
		s.literal("null")
	default:
		s.bare()
	}
}

// Bytes returns a string's text, valid as long as the input is. Null gives nil.
func (s *Scanner) Bytes() []byte {
	if s.Peek() != '"' {
		s.mismatch("a string")
		return nil
	}
	return s.quoted()
}

const (
	ones  = 0x0101010101010101
	highs = 0x8080808080808080
)

// special marks the bytes of word that are a quote, a backslash, a control
// character or not ASCII. Marks after the first may be false.
func special(word uint64) uint64 {
	return (((word ^ ones*'"') - ones) | ((word ^ ones*'\\') - ones) | (word - ones*' ') | word) & highs
}

// quoted reads the string at the cursor, eight bytes at a time while it is plain ASCII.
func (s *Scanner) quoted() []byte {
	data, start := s.data, s.pos+1
	for i := start; i+8 <= len(data); i += 8 {
		marks := special(word(data[i : i+8]))
		if marks == 0 {
			continue
		}
		if i += bits.TrailingZeros64(marks) / 8; data[i] == '"' {
			s.pos = i + 1
			return data[start:i]
		}
		break
	}
	return s.unusual()
}

// unusual reads a string that has escapes or non-ASCII text, or ends the input.
func (s *Scanner) unusual() []byte {
	start, escaped := s.pos, false
	for i := start + 1; i < len(s.data) && s.data[i] >= ' '; i++ {
		switch s.data[i] {
		case '\\':
			escaped = true
			i++
		case '"':
			s.pos = i + 1
			if text := s.data[start+1 : i]; !escaped && utf8.Valid(text) {
				return text
			}
			var text string
			if json.Unmarshal(s.data[start:s.pos], &text) != nil {
				s.syntax()
			}
			return []byte(text)
		}
	}
	s.syntax()
	return nil
}

// bare reads an unquoted number.
func (s *Scanner) bare() []byte {
	start := s.pos
	s.accept('-', '-')
	ok := s.accept('0', '0') || s.digits()
	if ok && s.accept('.', '.') {
		ok = s.digits()
	}
	if ok && s.accept('e', 'E') {
		s.accept('+', '-')
		ok = s.digits()
	}
	if !ok {
		s.syntax()
		return nil
	}
	return s.data[start:s.pos]
}

func (s *Scanner) accept(a, b byte) bool {
	if s.pos < len(s.data) && (s.data[s.pos] == a || s.data[s.pos] == b) {
		s.pos++
		return true
	}
	return false
}

func (s *Scanner) digits() bool {
	start, i := s.pos, s.pos
	for i < len(s.data) && s.data[i]-'0' <= 9 {
		i++
	}
	s.pos = i
	return i > start
}
