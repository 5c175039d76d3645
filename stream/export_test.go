package stream

import "time"

// ConfirmedLegs counts the channels whose ack the client has read, over all its connections.
func ConfirmedLegs(c *Client) (n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, f := range c.feeds {
		for _, l := range f.legs {
			if l.up {
				n++
			}
		}
	}
	return n
}

// CaughtUp reports whether each connection could take over with no gap.
func CaughtUp(c *Client) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, f := range c.feeds {
		for _, l := range f.legs {
			if !l.conn.caughtUp(time.Now()) {
				return false
			}
		}
	}
	return true
}
