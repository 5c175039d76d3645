package feeds

import (
	"slices"

	"github.com/pricewatch/pricewatch/internal/fixed"
)

const pageSize = 32

// ladder is one side of a book, best price first. It is a sorted list cut into
// pages, so that a change moves at most one page however deep the book is.
type ladder struct {
	direction uint64
	pages     []pageRef
	spare     *page
	count     int

	// Past the horizon the book is unknown: a snapshot was cut off there, or
	// MaxDepth was reached. Levels beyond it are not kept, so that what is kept
	// has no holes.
	cut     bool
	horizon fixed.Key
	cutSize int // count when the horizon was set
}

type page [pageSize]rung

type rung struct {
	key  fixed.Key
	size Decimal
}

type pageRef struct {
	last  fixed.Key // no key of this page is after it, and every key of the next is
	used  int
	rungs *page
}

func (l *ladder) reset(direction uint64) {
	clear(l.pages)
	*l = ladder{direction: direction, pages: l.pages[:0]}
}

func (l *ladder) best() Decimal { return Decimal(l.pages[0].rungs[0].key.Value(l.direction)) }

// update sets each level, and reports false at a negative size. Venues sort a
// frame's levels best first, so each search goes on from the one before.
func (l *ladder) update(levels []Level) bool {
	var previous fixed.Key
	p, i := 0, 0
	for n := range levels {
		key, size := fixed.Value(levels[n].Price).Key(l.direction), levels[n].Size
		if fixed.Value(size).Negative() {
			return false
		}
		if l.cut && l.horizon.Less(key) {
			continue
		}
		if key.Less(previous) {
			p, i = 0, 0
		}
		previous = key
		for p < len(l.pages) && l.pages[p].last.Less(key) {
			p, i = p+1, 0
		}
		if p == len(l.pages) {
			if size != (Decimal{}) {
				p, i = l.push(rung{key, size})
			}
			continue
		}
		ref := &l.pages[p]
		rungs := ref.rungs[:ref.used]
		for i < len(rungs) && rungs[i].key.Less(key) {
			i++
		}
		switch found := i < len(rungs) && rungs[i].key == key; {
		case found && size != Decimal{}:
			rungs[i].size = size
		case found:
			l.remove(p, i)
		case size != Decimal{}:
			p, i = l.insert(p, i, rung{key, size})
		}
	}
	if l.count > MaxDepth {
		l.trim()
	}
	return true
}

func (l *ladder) newPage() *page {
	if spare := l.spare; spare != nil {
		l.spare = nil
		return spare
	}
	return new(page)
}

// push adds a level after all others, and returns its place.
func (l *ladder) push(r rung) (p, i int) {
	if len(l.pages) == 0 || l.pages[len(l.pages)-1].used >= pageSize*3/4 {
		l.pages = append(l.pages, pageRef{rungs: l.newPage()})
	}
	p = len(l.pages) - 1
	l.pages[p].last = r.key
	return l.insert(p, l.pages[p].used, r)
}

// insert adds a level at index i of page p, and returns its place.
func (l *ladder) insert(p, i int, r rung) (int, int) {
	if l.pages[p].used == pageSize {
		const half = pageSize / 2
		full := l.pages[p]
		upper := pageRef{last: full.last, used: half, rungs: l.newPage()}
		copy(upper.rungs[:], full.rungs[half:])
		l.pages[p].last, l.pages[p].used = full.rungs[half-1].key, half
		l.pages = slices.Insert(l.pages, p+1, upper)
		if i >= half {
			p, i = p+1, i-half
		}
	}
	ref := &l.pages[p]
	copy(ref.rungs[i+1:], ref.rungs[i:ref.used])
	ref.rungs[i] = r
	ref.used++
	l.count++
	return p, i
}

// remove deletes index i of page p. The place stays valid for the next search.
func (l *ladder) remove(p, i int) {
	ref := &l.pages[p]
	copy(ref.rungs[i:], ref.rungs[i+1:ref.used])
	ref.used--
	l.count--
	if ref.used > pageSize/4 {
		return
	}
	if ref.used > 0 {
		if p+1 == len(l.pages) || ref.used+l.pages[p+1].used > pageSize*3/4 {
			return
		}
		p++
		next := l.pages[p]
		ref.used += copy(ref.rungs[ref.used:], next.rungs[:next.used])
		ref.last = next.last
	}
	l.spare = l.pages[p].rungs
	l.pages = slices.Delete(l.pages, p, p+1)
}

// trim forgets the deepest levels beyond MaxDepth.
func (l *ladder) trim() {
	for l.count > MaxDepth {
		p := len(l.pages) - 1
		l.remove(p, l.pages[p].used-1)
	}
	l.cutAt(MaxDepth)
}

// cutAt puts the horizon at the deepest level, if there are limit levels or more.
func (l *ladder) cutAt(limit int) {
	if l.count >= limit {
		ref := l.pages[len(l.pages)-1]
		l.cut, l.horizon, l.cutSize = true, ref.rungs[ref.used-1].key, l.count
	}
}

// exhausted reports whether the market has moved so far that too few levels
// are left before the horizon.
func (l *ladder) exhausted(depth int) bool {
	return l.cut && l.count < max(1, min(depth, l.cutSize/2))
}

func (l *ladder) copyTo(dst []Level) {
	for p := 0; len(dst) > 0; p++ {
		rungs := l.pages[p].rungs[:min(l.pages[p].used, len(dst))]
		for i, r := range rungs {
			dst[i] = Level{Decimal(r.key.Value(l.direction)), r.size}
		}
		dst = dst[len(rungs):]
	}
}
