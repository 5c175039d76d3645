package scan

import (
	"encoding/binary"
	"math/bits"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/fixed"
)

// window is enough input for the longest level that the fast paths read. Being
// an array, it needs no bounds checks.
type window [80]byte

func (w *window) digits(i uint) (word uint64, width uint) {
	word = binary.LittleEndian.Uint64(w[i&63:]) ^ ones*'0'
	return word, uint(bits.TrailingZeros64((word+ones*0x76|word)&highs)) &^ 7
}

func (w *window) has(i uint, text string) bool { return string(w[i&63:][:len(text)]) == text }

// short reads the usual form of a price or size: up to 7 digits, and then up to
// 8 decimal places. It returns the index after the number, or 0. The caller
// checks that a quote follows.
func (w *window) short(i uint) (feeds.Decimal, uint) {
	word, width := w.digits(i)
	if width-8 > 48 {
		return feeds.Decimal{}, 0
	}
	whole := eightDigits(word << (-width & 63))
	if i += width / 8; w[i&63] != '.' {
		return feeds.Decimal(fixed.FromHundredMillionths(whole * 1e8)), i
	}
	word, width = w.digits(i + 1)
	return feeds.Decimal(fixed.FromHundredMillionths(whole*1e8 + eightDigits(word&(1<<width-1)))), i + 1 + width/8
}

// window returns the input at the cursor, padded if it is near its end.
func (s *Scanner) window(spare *window) *window {
	rest := s.data[s.pos:]
	if len(rest) >= len(window{}) {
		return (*window)(rest)
	}
	clear(spare[copy(spare[:], rest):])
	return spare
}

// Pairs appends levels written as [["price","size"],...]. Further items of a level are skipped.
func (s *Scanner) Pairs(dst []feeds.Level) []feeds.Level {
	var spare window
	for more := s.Array(); more; more = s.Item() {
		w := s.window(&spare)
		if price, i := w.short(2); i > 0 && w.has(0, `["`) && w.has(i, `","`) {
			if size, i := w.short(i + 3); i > 0 && w.has(i, `"]`) {
				s.pos += int(i) + 2
				dst = append(dst, feeds.Level{Price: price, Size: size})
				continue
			}
		}
		level, _ := s.Row()
		dst = append(dst, level)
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
	var spare window
	for more := s.Array(); more; more = s.Item() {
		w := s.window(&spare)
		if price, i := w.short(10); i > 0 && w.has(0, `{"price":"`) && w.has(i, `","size":"`) {
			if size, i := w.short(i + 10); i > 0 && w.has(i, `"}`) {
				s.pos += int(i) + 2
				dst = append(dst, feeds.Level{Price: price, Size: size})
				continue
			}
		}
		dst = append(dst, s.record())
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
