// Package symtab has a table for the symbols of a feed, which is looked up for
// each event and seldom changes.
package symtab

import "iter"

const (
	shortcutsPerName = 4
	maxShortcuts     = 1 << 12
)

// Table is a map from names to values, with a shortcut to each name that was
// looked up before. Names that share a shortcut cost a lookup in the map.
// Its zero value is empty.
type Table[V any] struct {
	all       map[string]*entry[V]
	shortcuts []*entry[V] // a power of two of them
}

type entry[V any] struct {
	name  string
	value V
}

// Len returns how many names it has.
func (t *Table[V]) Len() int { return len(t.all) }

// All yields each name and its value, in no fixed order.
func (t *Table[V]) All() iter.Seq2[string, *V] {
	return func(yield func(string, *V) bool) {
		for name, e := range t.all {
			if !yield(name, &e.value) {
				return
			}
		}
	}
}

// Add returns the zero value of a name that it did not have.
func (t *Table[V]) Add(name string) *V {
	e := &entry[V]{name: name}
	if t.all == nil {
		t.all, t.shortcuts = map[string]*entry[V]{name: e}, []*entry[V]{e}
		return &e.value
	}
	t.all[name] = e
	for len(t.shortcuts) < min(shortcutsPerName*len(t.all), maxShortcuts) {
		t.shortcuts = make([]*entry[V], 2*len(t.shortcuts))
	}
	return &e.value
}

// Get returns the value of a name, or nil.
func Get[V any, S string | []byte](t *Table[V], name S) *V {
	if len(t.shortcuts) == 0 {
		return nil
	}
	shortcut := &t.shortcuts[0]
	if len(t.shortcuts) > 1 {
		shortcut = &t.shortcuts[hash(name)&uint64(len(t.shortcuts)-1)]
	}
	e := *shortcut
	if e == nil || e.name != string(name) {
		e = t.all[string(name)]
		if e == nil {
			return nil
		}
		*shortcut = e
	}
	return &e.value
}

// hash is quick rather than strong. It reads a name's start, middle and end.
func hash[S string | []byte](name S) uint64 {
	n := len(name)
	var h uint64
	if n >= 4 {
		h = word(name)<<32 ^ word(name[n/2-2:])<<16 ^ word(name[n-4:])
	} else {
		for i := range n {
			h = h<<8 | uint64(name[i])
		}
	}
	h *= 0x9e3779b97f4a7c15
	return h>>52 ^ h>>32
}

func word[S string | []byte](s S) uint64 {
	_ = s[3]
	return uint64(uint32(s[0]) | uint32(s[1])<<8 | uint32(s[2])<<16 | uint32(s[3])<<24)
}
