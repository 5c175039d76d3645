package stream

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
