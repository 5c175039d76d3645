package scan

import "github.com/pricewatch/pricewatch/internal/symtab"

const (
	maxNames      = 16384
	maxNameLength = 256
)

// Names turns the symbols and channels that a venue repeats into strings
// without allocating each time. Its zero value is ready, and its size bounded.
type Names struct {
	last  string
	known symtab.Table[string]
}

// Get returns text as a string.
func (n *Names) Get(text []byte) string {
	if string(text) == n.last {
		return n.last
	}
	known := symtab.Get(&n.known, text)
	if known == nil {
		name := string(text)
		if len(name) > maxNameLength {
			return name
		}
		if n.known.Len() >= maxNames {
			n.known = symtab.Table[string]{}
		}
		known = n.known.Add(name)
		*known = name
	}
	n.last = *known
	return n.last
}
