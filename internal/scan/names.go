package scan

const (
	maxNames      = 16384
	maxNameLength = 256
)

// Names turns the symbols and channels that a venue repeats into strings
// without allocating each time. Its zero value is ready, and its size bounded.
type Names struct {
	last  string
	known map[string]string
}

// Get returns text as a string.
func (n *Names) Get(text []byte) string {
	if string(text) == n.last {
		return n.last
	}
	name, ok := n.known[string(text)]
	if !ok {
		if name = string(text); len(name) > maxNameLength {
			return name
		}
		if n.known == nil || len(n.known) >= maxNames {
			n.known = map[string]string{}
		}
		n.known[name] = name
	}
	n.last = name
	return name
}
