package relay

// Buffered returns how many events the broker has yet to confirm.
func (r *Relay) Buffered() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.queue)
}
