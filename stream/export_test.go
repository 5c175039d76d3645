package stream

import "time"

// ConfirmedLegs counts the channels whose ack the client has read, over all its connections.
func ConfirmedLegs(c *Client) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	up, _ := c.pool.CaughtUp(time.Now())
	return up
}

// CaughtUp reports whether each connection could take over with no gap.
func CaughtUp(c *Client) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, all := c.pool.CaughtUp(time.Now())
	return all
}
