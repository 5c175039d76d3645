package model

import (
	"hash/maphash"
	"sort"
	"sync"

	"github.com/pricewatch/pricewatch/feeds"
)

// remembered is how many entries a series keeps. A round publishes fewer, and
// ends only when every consumer has caught up.
const remembered = 1 << 13

// fate is what the venue did with an entry.
type fate uint8

const (
	sent     fate = iota // to whoever was listening
	lost                 // it reached no connection, and the client can know that
	muted                // it reached none, which only StaleAfter can show
	omitted              // it reached none, and nothing need show that
	withheld             // a book update, which only the next one shows to be missing
)

// The depths at which books are compared.
var depths = [...]int{5, 20, feeds.MaxDepth}

// bookEntry is the true book after one change.
type bookEntry struct {
	seq     uint64
	digests [len(depths)]uint64
}

// series is the log of one kind and symbol. Its entries are numbered from 1.
type series struct {
	kind     feeds.Kind // KindBook stands for deltas too
	code     int        // unique in its world, and part of each value
	listed   string     // the symbol as the fake lists it
	symbol   string     // as a topic and its events spell it; empty for fills of unknown orders
	channels []string   // that carry it
	rawFrame string     // of a raw series, with # for the entry's number

	mu    sync.Mutex // guards the fields below
	head  int
	fates [remembered]fate
	books []bookEntry
}

func (s *series) String() string { return string(s.kind) + ":" + s.symbol }

func (s *series) newest() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.head
}

// add logs an entry that is about to be published, and returns its number.
func (s *series) add(f fate) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.head++
	s.fates[s.head%remembered] = f
	return s.head
}

// markLost notes that the newest entry reached nobody, unless it already has another fate.
func (s *series) markLost() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fates[s.head%remembered] == sent {
		s.fates[s.head%remembered] = lost
	}
}

// tally counts the fates of the entries from first to last.
func (s *series) tally(first, last int) (counts [withheld + 1]int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for n := first; n <= last; n++ {
		counts[s.fates[n%remembered]]++
	}
	return counts
}

// firstBook is the entry of the book that the fake began with, which a stale snapshot serves.
const firstBook = 1

// noteBook keeps the true book of the newest entry.
func (s *series) noteBook(b feeds.Book) {
	entry := bookEntry{seq: b.Seq}
	for i, depth := range depths {
		entry.digests[i] = digest(top(b.Bids, depth), top(b.Asks, depth))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.books == nil {
		s.books = make([]bookEntry, remembered+1)
	}
	s.books[s.head%remembered] = entry
	if s.head == firstBook {
		s.books[remembered] = entry
	}
}

// findBook returns the entry that has a sequence number, or 0. The first entry is
// a change of nothing, so it stands for the book before it too.
func (s *series) findBook(seq uint64) (int, bookEntry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	first := s.books[remembered]
	if seq <= first.seq {
		return firstBook, first
	}
	// The newest slot may not be written yet, so it is the answer only if no other is.
	oldest := max(s.head-remembered+1, 1)
	n := oldest + sort.Search(s.head-oldest, func(i int) bool { return s.books[(oldest+i)%remembered].seq >= seq })
	entry := s.books[n%remembered]
	if entry.seq != seq {
		return 0, bookEntry{}
	}
	return n, entry
}

func top(levels []feeds.Level, depth int) []feeds.Level { return levels[:min(depth, len(levels))] }

var digestSeed = maphash.MakeSeed()

func digest(bids, asks []feeds.Level) uint64 {
	const multiplier = 1099511628211
	var sum uint64
	for _, side := range [][]feeds.Level{bids, asks} {
		sum = sum*multiplier + uint64(len(side))
		for _, level := range side {
			sum = sum*multiplier + maphash.Comparable(digestSeed, level)
		}
	}
	return sum
}
