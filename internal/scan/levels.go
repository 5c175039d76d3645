package scan

import (
	"math/bits"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/fixed"
)

// window is enough input for the longest level that the fast paths read. Being
// an array, it needs no bounds checks.
type window [80]byte

func (w *window) word(i uint) uint64 { return word(w[i&63:]) }

func (w *window) has(i uint, text string) bool { return string(w[i&63:][:len(text)]) == text }

// digits returns the eight bytes at i less '0', and the top bit of each that is no digit.
func (w *window) digits(i uint) (values, others uint64) {
	values = w.word(i) ^ ones*'0'
	return values, (values + ones*0x76 | values) & highs
}

// level reads a price at i and a size gap bytes after it, if each has the usual
// form: up to 7 digits, and then up to 8 decimal places. It returns where each
// ends, or zeros. The caller checks the text around them.
func (w *window) level(l *feeds.Level, i, gap uint) (priceEnd, sizeEnd uint) {
	for d := &l.Price; ; d, i, priceEnd = &l.Size, i+gap, i {
		whole, others := w.digits(i)
		if others == 0 || others&0x80 != 0 {
			return 0, 0
		}
		n := uint(bits.TrailingZeros64(others)) / 8
		value := eightDigits(whole<<(-(8*n)&63)) * 1e8
		if i += n; w[i&63] == '.' {
			frac, others := w.digits(i + 1)
			if others == 0 {
				i += 9
			} else {
				frac &= (others&-others)>>7 - 1
				i += 1 + uint(bits.TrailingZeros64(others))/8
			}
			value += eightDigits(frac)
		}
		if *d = feeds.Decimal(fixed.FromHundredMillionths(value)); priceEnd != 0 {
			return priceEnd, i
		}
	}
}

// window returns the input at pos, padded if it is near its end.
func (s *Scanner) window(pos int) *window {
	if len(s.data)-pos >= len(window{}) {
		return (*window)(s.data[pos:])
	}
	s.spare = window{}
	copy(s.spare[:], s.data[pos:])
	return &s.spare
}

// Pairs appends levels written as [["price","size"],...]. Further items of a level are skipped.
func (s *Scanner) Pairs(dst []feeds.Level) []feeds.Level {
	for more := s.Array(); more; {
		dst = append(dst, feeds.Level{})
		l, w := &dst[len(dst)-1], s.window(s.pos)
		if i, end := w.level(l, 2, 3); end == 0 || !w.has(0, `["`) || !w.has(i, `",`) || !w.has(i+2, `"`) || !w.has(end, `"]`) {
			*l, _ = s.Row()
		} else if s.pos += int(end) + 2; w.has(end+2, ",") {
			s.pos++
			continue
		}
		more = s.Item()
	}
	return dst
}

// Row reads ["price","size"] or ["price","size","label"].
func (s *Scanner) Row() (level feeds.Level, label []byte) {
	n := 0
	for more := s.Array(); more; more = s.Item() {
		switch n++; {
		case n == 1:
			level.Price = s.Decimal()
		case n == 2:
			level.Size = s.Decimal()
		case n == 3 && s.Peek() == '"':
			label = s.quoted()
		default:
			s.Skip()
		}
	}
	if n < 2 {
		s.Reject("a level lacks its price or size")
	}
	return level, label
}

// Records appends levels written as [{"price":"1","size":"2"},...].
func (s *Scanner) Records(dst []feeds.Level) []feeds.Level {
	for more := s.Array(); more; {
		dst = append(dst, feeds.Level{})
		l, w := &dst[len(dst)-1], s.window(s.pos)
		if i, end := w.level(l, 10, 10); end == 0 || !w.has(0, `{"price":"`) || !w.has(i, `","size":"`) || !w.has(end, `"}`) {
			*l = s.record()
		} else if s.pos += int(end) + 2; w.has(end+2, ",") {
			s.pos++
			continue
		}
		more = s.Item()
	}
	return dst
}

func (s *Scanner) record() feeds.Level {
	var price, size feeds.Optional[feeds.Decimal]
	for more := s.Object(); more; more = s.Member() {
		switch string(s.Key) {
		case "price":
			price = s.Optional()
		case "size":
			size = s.Optional()
		default:
			s.Skip()
		}
	}
	return feeds.Level{Price: s.Need(price, "a level's price"), Size: s.Need(size, "a level's size")}
}
