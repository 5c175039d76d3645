package merge

import "github.com/pricewatch/pricewatch/stream/internal/ring"

// window is how many delivered events are remembered, and how many a source may hold.
const window = 8192

// log is the identities of the events delivered last.
type log struct {
	ring.Queue[logEntry]
	newest  int64  // the latest venue time
	highest uint64 // the highest numeric id

	last        identity // of the last event with an id
	consecutive bool     // its id followed on from the one before
	mixed       bool     // the ids are of several symbols
}

// logEntry's newest never falls along the log, which ends a search early.
type logEntry struct {
	identity
	newest int64
}

func (l *log) add(id *identity) {
	if l.Len() == window {
		l.Drop()
	}
	l.newest = max(l.newest, id.time)
	*l.Push() = logEntry{*id, l.newest}
	if !id.class.isID() {
		return
	}
	if id.class == numericID {
		l.highest = max(l.highest, id.key)
	}
	l.mixed = l.mixed || l.last.class.isID() && l.last.symbol != id.symbol
	l.consecutive = l.isNext(id)
	l.last = *id
}

// isNext reports whether id is the number after the last one's.
func (l *log) isNext(id *identity) bool {
	return l.comparable(id) && id.key == l.last.key+1
}

// isPast reports whether an event with an id belongs before one that was delivered.
func (l *log) isPast(id *identity) bool {
	if l.comparable(id) && id.time <= l.newest {
		return id.key < l.last.key
	}
	isOlder := id.time != 0 && id.time < l.newest
	return isOlder || l.isPastInSymbol(id)
}

// isAfterAll reports whether an event with an id is sure to belong after those delivered, of which there is one.
func (l *log) isAfterAll(id *identity) bool {
	if l.comparable(id) {
		return id.key > l.last.key
	}
	return id.class.isID() && l.newest != 0 && id.time > l.newest
}

// isPastInSymbol reports whether a higher id of the same symbol was delivered, on a channel of several.
func (l *log) isPastInSymbol(id *identity) bool {
	if !l.mixed || id.class != numericID || id.time > l.newest {
		return false
	}
	for i := l.End(); i > l.Start(); i-- {
		if e := l.At(i - 1); e.class == numericID && e.symbol == id.symbol {
			return id.key < e.key
		}
	}
	return false
}

func (l *log) comparable(id *identity) bool {
	bothNumbers := id.class == numericID && l.last.class == numericID
	return bothNumbers && !l.mixed && id.symbol == l.last.symbol
}

// find looks for a copy of id that a source at cursor has yet to bring, and
// returns the position after it. An id is also looked for before the cursor, but
// a value is not, since it may rightly come twice.
func (l *log) find(id *identity, cursor uint64) (after uint64, match place) {
	if id.class == numericID && id.key > l.highest {
		return 0, unplaced
	}
	cursor = max(cursor, l.Start())
	for i := cursor; i < l.End(); i++ {
		if match := id.matches(&l.At(i).identity); match != unplaced {
			return i + 1, match
		}
	}
	if !id.class.isID() {
		return 0, unplaced
	}
	for i := cursor; i > l.Start() && l.At(i-1).newest >= id.time; i-- {
		if match := id.matches(&l.At(i - 1).identity); match != unplaced {
			return i, match
		}
	}
	return 0, unplaced
}
