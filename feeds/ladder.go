package feeds

import (
	"slices"

	"github.com/pricewatch/pricewatch/internal/fixed"
)

// ladder is one side of a book, best price first. It is cut into pages, so that
// a change touches one page however deep the book is.
type ladder struct {
	direction uint64
	pages     []pageRef
	count     int

	// Past the horizon the book is unknown: a snapshot was cut off there, or
	// MaxDepth was reached. Levels beyond it are not kept, so that what is kept
	// has no holes.
	horizon fixed.Key
	cutSize int // count when the horizon was set, or 0
}

type pageRef struct {
	last fixed.Key // no key of this page is after it, and every key of the next is
	*page
}

func (l *ladder) reset(direction uint64) {
	*l = ladder{direction: direction, pages: []pageRef{{fixed.Last, new(page)}}, horizon: fixed.Last}
}

// update sets each level, and reports false at a negative size. Venues sort a
// frame's levels best first, so each search goes on from the one before.
func (l *ladder) update(levels []Level) bool {
	var previous fixed.Key
	p := 0
	for n := range levels {
		key, size := fixed.Value(levels[n].Price).Key(l.direction), levels[n].Size
		if fixed.Value(size).Negative() {
			return false
		}
		if l.horizon.Less(key) {
			continue
		}
		if key.Less(previous) {
			p = 0
		}
		previous = key
		pages := l.pages
		for p+8 < len(pages) && pages[p+7].last.Less(key) {
			p += 8
		}
		for pages[p].last.Less(key) {
			p++
		}
		if l.count += pages[p].set(key, size); pages[p].used < pageSize {
			continue
		}
		if l.makeRoom(p); l.count > 2*MaxDepth { // or one huge frame would take quadratic time
			l.cutAt(MaxDepth)
			p = 0
		}
	}
	if l.count > MaxDepth {
		l.cutAt(MaxDepth)
	}
	if len(l.pages) > 16+l.count/6 {
		l.rebuild()
	}
	return true
}

// makeRoom packs a full page, and splits it if that frees little.
func (l *ladder) makeRoom(n int) {
	p := l.pages[n]
	if p.pack(); p.used > pageSize*5/8 {
		p.sort()
		upper := pageRef{p.last, p.split()}
		l.pages[n].last = p.rungs[p.used-1].key
		l.pages = slices.Insert(l.pages, n+1, upper)
	}
}

// rebuild frees the pages that removals have left nearly empty.
func (l *ladder) rebuild() {
	levels, old := make([]Level, l.count), *l
	l.copyTo(levels)
	l.reset(l.direction)
	l.update(levels)
	l.horizon, l.cutSize = old.horizon, old.cutSize
}

// order sorts the pages of the first depth levels, which makes them quick to read.
func (l *ladder) order(depth int) {
	for len(l.pages) > 1 && l.pages[0].levels == 0 {
		l.pages = slices.Delete(l.pages, 0, 1)
	}
	for p := 0; p < len(l.pages) && depth > 0; p++ {
		l.pages[p].sort()
		depth -= l.pages[p].levels
	}
}

// best returns the first price of a ladder that is in order and not empty.
func (l *ladder) best() Decimal {
	rungs, i := &l.pages[0].rungs, 0
	for live(rungs[i].size) == 0 {
		i++
	}
	return Decimal(rungs[i].key.Value(l.direction))
}

// cutAt puts the horizon at the deepest level within MaxDepth, if there are limit levels or more.
func (l *ladder) cutAt(limit int) {
	for l.count >= limit {
		n := len(l.pages) - 1
		p := l.pages[n]
		p.pack()
		p.sort()
		excess := min(max(l.count-MaxDepth, 0), p.used)
		p.keep(p.used - excess)
		if l.count -= excess; p.used > 0 {
			l.horizon, l.cutSize = p.rungs[p.used-1].key, l.count
			return
		}
		l.pages = slices.Delete(l.pages, n, n+1)
		l.pages[n-1].last = fixed.Last
	}
}

// exhausted reports whether the market has moved so far that too few levels
// are left before the horizon.
func (l *ladder) exhausted(depth int) bool {
	return l.cutSize > 0 && l.count < max(1, min(depth, l.cutSize/2))
}

// copyTo fills dst with the first levels. It changes nothing, so that readers may share a lock.
func (l *ladder) copyTo(dst []Level) {
	for n, i := 0, 0; n < len(dst); i++ {
		if p := l.pages[i].page; p.sorted == p.used {
			n += p.copyTo(dst[n:], l.direction)
		} else {
			sorted := *p
			sorted.sort()
			n += sorted.copyTo(dst[n:], l.direction)
		}
	}
}
