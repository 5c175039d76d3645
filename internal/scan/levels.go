package scan

import (
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/fixed"
)

// levelWindow is enough input for the longest level that short can read.
const levelWindow = 64

// short reads the usual form of a price or size: up to 7 digits, and then up to
// 8 decimal places. It returns the index after the number, or 0. The caller
// ensures 17 bytes of input, and checks that a quote follows.
func short(data []byte, i int) (feeds.Decimal, int) {
	word, width := leadingDigits(data, i)
	if width == 0 || width == 64 {
		return feeds.Decimal{}, 0
	}
	whole := eightDigits(word << ((64 - width) & 63))
	if i += int(width / 8); data[i] != '.' {
		return feeds.Decimal(fixed.FromParts(whole, 0)), i
	}
	word, width = leadingDigits(data, i+1)
	frac := eightDigits(word & (1<<width - 1))
	return feeds.Decimal(fixed.FromParts(whole, frac*1e11)), i + 1 + int(width/8)
}

// Pairs appends levels written as [["price","size"],...]. Further items of a level are skipped.
func (s *Scanner) Pairs(dst []feeds.Level) []feeds.Level {
	for more := s.Array(); more; more = s.Item() {
		if rest := s.data[s.pos:]; len(rest) >= levelWindow && string(rest[:2]) == `["` {
			if price, i := short(rest, 2); i > 0 && string(rest[i:i+3]) == `","` {
				if size, i := short(rest, i+3); i > 0 && string(rest[i:i+2]) == `"]` {
					s.pos += i + 2
					dst = append(dst, feeds.Level{Price: price, Size: size})
					continue
				}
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
	for more := s.Array(); more; more = s.Item() {
		if rest := s.data[s.pos:]; len(rest) >= levelWindow && string(rest[:10]) == `{"price":"` {
			if price, i := short(rest, 10); i > 0 && string(rest[i:i+10]) == `","size":"` {
				if size, i := short(rest, i+10); i > 0 && string(rest[i:i+2]) == `"}` {
					s.pos += i + 2
					dst = append(dst, feeds.Level{Price: price, Size: size})
					continue
				}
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
