package session

import "slices"

// activeList is the channels of one batch that have been up on a connection.
// Every subscribe lists them in order, so it is kept sorted between requests.
type activeList struct {
	sorted []string
	added  []string // since the last call of names
}

// names returns a sorted copy.
func (a *activeList) names() []string {
	slices.Sort(a.added)
	end := len(a.sorted)
	a.sorted = append(a.sorted, a.added...)
	for i, name := range slices.Backward(a.added) {
		at, _ := slices.BinarySearch(a.sorted[:end], name)
		copy(a.sorted[at+i+1:], a.sorted[at:end])
		a.sorted[at+i], end = name, at
	}
	a.added = a.added[:0]
	return slices.Clone(a.sorted)
}

// activeIn returns a batch's list. A release discards it, so it may have to be built again.
func (c *Conn) activeIn(batch string) *activeList {
	if list := c.active[batch]; list != nil {
		return list
	}
	list := &activeList{}
	for _, s := range c.slots {
		if s.wasUp && s.Batch == batch {
			list.added = append(list.added, s.Name)
		}
	}
	c.active[batch] = list
	return list
}

// activeBeside lists the other channels of a batch that the socket already has.
func (c *Conn) activeBeside(slots []*slot) []string {
	batch := slots[0].Batch
	if batch == "" {
		return nil
	}
	names := c.activeIn(batch).names()
	renewed := map[string]bool{}
	for _, s := range slots {
		if s.wasUp {
			renewed[s.Name] = true
		}
	}
	if len(renewed) == 0 {
		return names
	}
	return slices.DeleteFunc(names, func(name string) bool { return renewed[name] })
}
