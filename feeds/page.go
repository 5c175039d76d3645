package feeds

import (
	"encoding/binary"
	"math/bits"

	"github.com/pricewatch/pricewatch/internal/fixed"
)

const pageSize = 32

// page is a run of neighbouring levels.
//
// Most of a book's cost is mispredicted branches, so set has few to miss. It
// finds a price by a byte of its hash, puts a new one last, and leaves a removed
// one in place with size zero. A page is put in order only when that is needed.
type page struct {
	tags   [pageSize]byte
	used   int // less than pageSize between calls
	levels int // rungs that are not removed
	sorted int // rungs at the start that are in order
	rungs  [pageSize]rung
}

type rung struct {
	key  fixed.Key
	size Decimal
}

func live(size Decimal) int { return fixed.Value(size).NonZero() }

// matches has a bit for each of eight tags, which is set for all that equal tag and for few others.
func matches(tags []byte, tag uint64) uint64 {
	const ones = 0x0101010101010101
	x := binary.LittleEndian.Uint64(tags) ^ tag*ones
	return (x - ones) &^ x & (ones << 7) * 0x0002040810204081 >> 56
}

// set returns the change in the number of levels.
func (p *page) set(key fixed.Key, size Decimal) int {
	used, tag := p.used%pageSize, key.Hash()>>56
	maybe := matches(p.tags[:], tag) | matches(p.tags[8:], tag)<<8 | matches(p.tags[16:], tag)<<16 | matches(p.tags[24:], tag)<<24 | 1<<used
	p.rungs[used] = rung{key: key} // where the search ends for a new price
	i := bits.TrailingZeros64(maybe) % pageSize
	for p.rungs[i].key != key {
		maybe &= maybe - 1
		i = bits.TrailingZeros64(maybe) % pageSize
	}
	change := live(size) - live(p.rungs[i].size)
	p.rungs[i].size, p.tags[i] = size, byte(tag)
	p.used, p.levels = max(used, i+live(size)), p.levels+change
	return change
}

// pack drops the rungs of removed levels.
func (p *page) pack() {
	n, sorted := 0, 0
	for i := range p.used {
		r := p.rungs[i]
		p.rungs[n], p.tags[n] = r, p.tags[i]
		if n += live(r.size); i < p.sorted {
			sorted = n
		}
	}
	p.used, p.sorted = n, sorted
}

func (p *page) sort() {
	for ; p.sorted < p.used; p.sorted++ {
		i := p.sorted
		r, tag := p.rungs[i], p.tags[i]
		for ; i > 0 && r.key.Less(p.rungs[i-1].key); i-- {
			p.rungs[i], p.tags[i] = p.rungs[i-1], p.tags[i-1]
		}
		p.rungs[i], p.tags[i] = r, tag
	}
}

// keep cuts a packed and sorted page down to n levels.
func (p *page) keep(n int) { p.used, p.levels, p.sorted = n, n, n }

// split moves the later half of a packed and sorted page to a new one.
func (p *page) split() *page {
	upper, half := new(page), p.used/2
	copy(upper.rungs[:], p.rungs[half:p.used])
	upper.keep(copy(upper.tags[:], p.tags[half:p.used]))
	p.keep(half)
	return upper
}

// copyTo copies as many of a sorted page's levels as fit, and returns how many.
func (p *page) copyTo(dst []Level, direction uint64) (n int) {
	for i := 0; i < p.used && n < len(dst); i++ {
		r := &p.rungs[i]
		dst[n] = Level{Decimal(r.key.Value(direction)), r.size}
		n += live(r.size)
	}
	return n
}
