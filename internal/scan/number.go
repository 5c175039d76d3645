package scan

import (
	"encoding/binary"
	"math/bits"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/fixed"
)

var powers = [20]uint64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19}

// leadingDigits returns the eight bytes at data[i:] less '0', and how many bits
// of them are digits.
func leadingDigits(data []byte, i int) (word uint64, width uint) {
	word = binary.LittleEndian.Uint64(data[i:i+8]) ^ ones*'0'
	return word, uint(bits.TrailingZeros64((word+ones*0x76|word)&highs)) &^ 7
}

// eightDigits converts eight digit values, the first in the lowest byte.
func eightDigits(word uint64) uint64 {
	word = word * (10<<8 + 1) >> 8 & 0x00ff00ff00ff00ff
	word = word * (100<<16 + 1) >> 16 & 0x0000ffff0000ffff
	return word * (10000<<32 + 1) >> 32
}

// run reads digits at data[i:]. The value is right for up to 19 of them.
func run(data []byte, i int) (value uint64, end int) {
	for i+8 <= len(data) {
		word, width := leadingDigits(data, i)
		value = value*powers[width/8&15] + eightDigits(word<<(64-width))
		if i += int(width / 8); width < 64 {
			return value, i
		}
	}
	for ; i < len(data) && data[i]-'0' <= 9; i++ {
		value = value*10 + uint64(data[i]-'0')
	}
	return value, i
}

// plain reads digits[.digits] at data[i:], if it fits FromParts. It returns the
// index after the number, or 0.
func plain(data []byte, i int) (fixed.Value, int) {
	whole, end := run(data, i)
	if n := end - i; n == 0 || n > 18 || n > 1 && data[i] == '0' {
		return fixed.Value{}, 0
	}
	if end == len(data) || data[end] != '.' {
		return fixed.FromParts(whole, 0), end
	}
	frac, after := run(data, end+1)
	places := after - end - 1
	if places == 0 || places > 19 {
		return fixed.Value{}, 0
	}
	return fixed.FromParts(whole, frac*powers[19-places]), after
}

// Optional reads a bare or quoted number. Null and "" are absent.
func (s *Scanner) Optional() feeds.Optional[feeds.Decimal] {
	d, ok := s.number()
	return feeds.Optional[feeds.Decimal]{Value: d, Valid: ok}
}

// AsPercent is Optional for a fraction, and returns a hundred times it.
func (s *Scanner) AsPercent() feeds.Optional[feeds.Decimal] {
	d, ok := s.number()
	v := fixed.Value(d).Hundredfold()
	if v == fixed.NaN {
		s.Reject("a percentage is out of range")
	}
	return feeds.Optional[feeds.Decimal]{Value: feeds.Decimal(v), Valid: ok}
}

// Decimal reads a bare or quoted number that must be there.
func (s *Scanner) Decimal() feeds.Decimal {
	d, ok := s.number()
	if !ok {
		s.Reject("a number is missing")
	}
	return d
}

// Need returns a value that the frame must have held.
func (s *Scanner) Need(d feeds.Optional[feeds.Decimal], name string) feeds.Decimal {
	if !d.Valid {
		s.Reject(name + " is missing")
	}
	return d.Value
}

// number tries the usual form first: a sign, up to 7 digits and up to 8 places.
func (s *Scanner) number() (feeds.Decimal, bool) {
	if len(s.data)-s.pos < 24 {
		return s.longNumber()
	}
	w, i := (*[24]byte)(s.data[s.pos:]), uint(0)
	quoted := w[0] == '"'
	if quoted {
		i++
	}
	negative := w[i] == '-'
	if negative {
		i++
	}
	digits, width := leadingDigits(w[:], int(i))
	if width-8 > 48 || width > 8 && w[i] == '0' {
		return s.longNumber()
	}
	n := eightDigits(digits<<(-width&63)) * 1e8
	if i += width / 8 & 7; w[i] == '.' {
		if digits, width = leadingDigits(w[:], int(i+1)); width == 0 {
			return s.general()
		}
		n += eightDigits(digits & (1<<width - 1))
		i += 1 + width/8
	}
	if c := w[i]; quoted && c == '"' {
		i++
	} else if quoted || c != ',' && c != '}' {
		return s.longNumber()
	}
	s.pos += int(i)
	v := fixed.FromHundredMillionths(n)
	if negative {
		v = v.Neg()
	}
	return feeds.Decimal(v), true
}

func (s *Scanner) longNumber() (feeds.Decimal, bool) {
	quoted := s.Peek() == '"'
	data, i := s.data, s.pos
	if quoted {
		i++
	}
	negative := i < len(data) && data[i] == '-'
	if negative {
		i++
	}
	v, end := plain(data, i)
	if end == 0 || end == len(data) || quoted && data[end] != '"' || data[end]|0x20 == 'e' {
		return s.general()
	}
	if s.pos = end; quoted {
		s.pos++
	}
	if negative {
		v = v.Neg()
	}
	return feeds.Decimal(v), true
}

// general reads every form that plain does not.
func (s *Scanner) general() (feeds.Decimal, bool) {
	text := s.Scalar()
	if len(text) == 0 {
		return feeds.Decimal{}, false
	}
	v, err := fixed.Parse(text)
	if err != nil {
		s.Reject(err.Error())
	}
	return feeds.Decimal(v), err == nil
}

// Scalar returns the text of a string or a bare number. Null gives nil.
func (s *Scanner) Scalar() []byte {
	switch c := s.Peek(); {
	case c == '"':
		return s.quoted()
	case c == '-' || c-'0' <= 9:
		return s.bare()
	}
	s.mismatch("a number or a string")
	return nil
}

// ID reads an identifier, which may be a string or a bare whole number.
func (s *Scanner) ID() string {
	if s.Peek() == '"' {
		return s.keep(s.quoted())
	}
	data, start := s.data, s.pos
	if _, end := run(data, start); start < end && end < len(data) && data[start] != '0' && data[end] != '.' && data[end]|0x20 != 'e' {
		s.pos = end
		return s.keep(data[start:end])
	}
	text := s.Scalar()
	if len(text) == 0 {
		return ""
	}
	v, err := fixed.Parse(text)
	if err != nil {
		s.Reject(err.Error())
	}
	return feeds.Decimal(v).String()
}

// keep copies an id. Several share one allocation.
func (s *Scanner) keep(id []byte) string {
	if s.ids.Cap()-s.ids.Len() < len(id) {
		s.ids.Reset()
		s.ids.Grow(max(len(id), 256))
	}
	start := s.ids.Len()
	s.ids.Write(id)
	return s.ids.String()[start:]
}

// Uint reads a bare or quoted whole number. Null and "" report false.
func (s *Scanner) Uint() (uint64, bool) {
	quoted := s.Peek() == '"'
	data, i := s.data, s.pos
	if quoted {
		i++
	}
	n, end := run(data, i)
	if digits := end - i; digits > 0 && digits <= 19 && end < len(data) && (digits == 1 || data[i] != '0') {
		if c := data[end]; quoted && c == '"' {
			s.pos = end + 1
			return n, true
		} else if !quoted && c != '.' && c|0x20 != 'e' {
			s.pos = end
			return n, true
		}
	}
	d, ok := s.general()
	if !ok {
		return 0, false
	}
	if n, ok = fixed.Value(d).Uint(); !ok {
		s.Reject("expected a whole number from 0 up")
	}
	return n, ok
}

// Count reads a whole number that may be absent.
func (s *Scanner) Count() feeds.Optional[int64] {
	n, ok := s.Uint()
	if n >= 1<<63 {
		s.Reject("a count is out of range")
	}
	return feeds.Optional[int64]{Value: int64(n &^ (1 << 63)), Valid: ok}
}

// Time reads a Unix time, and tells seconds, milliseconds, microseconds and
// nanoseconds apart by magnitude. Zero and null give the zero time.
func (s *Scanner) Time() time.Time {
	switch n := s.Count().Value; {
	case n == 0:
		return time.Time{}
	case n < 1e11:
		return time.Unix(n, 0).UTC()
	case n < 1e14:
		return time.UnixMilli(n).UTC()
	case n < 1e17:
		return time.UnixMicro(n).UTC()
	default:
		return time.Unix(0, n).UTC()
	}
}

// Bool reads true or false. Null is absent.
func (s *Scanner) Bool() feeds.Optional[bool] {
	switch s.Peek() {
	case 't':
		s.literal("true")
		return feeds.Some(true)
	case 'f':
		s.literal("false")
		return feeds.Some(false)
	}
	s.mismatch("true or false")
	return feeds.Optional[bool]{}
}
