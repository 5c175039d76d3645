package session

import (
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/reconnect"
)

// requests brings the venue's subscriptions in line with a connection's slots.
type requests struct {
	slots    map[int]*slot
	active   map[string]*activeList // by batch
	trailing map[string]bool        // channels whose data may be the tail of an earlier subscription

	lastRequest uint64
	unwanted    []*slot // to unsubscribe from, first
	wanted      []*slot // to subscribe to
	refused     []*slot // to ask for again, each at its retryAt
	inFlight    []request
	retryWaits  *reconnect.Backoff
}

// request is a subscribe that awaits its answer.
type request struct {
	id     uint64
	slots  []*slot
	sentAt time.Time
}

// nextRequest returns the next unsubscribe or subscribe frame, or nil.
func (c *Conn) nextRequest(a *agenda) []byte {
	ep := c.endpoint
	if !ep.Unacked && len(c.inFlight) >= ep.MaxInFlight {
		return nil
	}
	if len(c.unwanted) > 0 {
		frame, n := c.encode(c.firstBatch(c.unwanted), ep.Unsubscribe, false)
		c.unwanted = c.unwanted[n:]
		return frame
	}
	for len(c.refused) > 0 && a.due(c.refused[0].retryAt) {
		c.wanted, c.refused = append(c.wanted, c.refused[0]), c.refused[1:]
	}
	for len(c.wanted) > 0 && !c.has(c.wanted[0]) {
		c.wanted = c.wanted[1:]
	}
	if len(c.wanted) == 0 {
		return nil
	}
	return c.subscribe(a.now)
}

// firstBatch returns the slots at the front of a queue that can share a request.
func (c *Conn) firstBatch(queue []*slot) []*slot {
	first := queue[0]
	if first.Batch == "" || first.alone {
		return queue[:1]
	}
	queue = queue[:min(len(queue), c.endpoint.MaxBatch)]
	end := slices.IndexFunc(queue, func(s *slot) bool { return s.Batch != first.Batch || s.alone })
	if end < 0 {
		return queue
	}
	return queue[:end]
}

// encode returns a frame for as many of the slots as fit, and their number.
func (c *Conn) encode(slots []*slot, encode func(Request) []byte, listActive bool) (frame []byte, n int) {
	c.lastRequest++
	for {
		r := Request{ID: c.lastRequest}
		for _, s := range slots {
			r.Channels = append(r.Channels, s.Name)
		}
		if listActive {
			r.Active = c.activeBeside(slots)
		}
		frame = encode(r)
		limit := c.endpoint.MaxRequestSize
		if limit == 0 || len(frame) <= limit || len(slots) == 1 {
			return frame, len(slots)
		}
		slots = slots[:max(len(slots)*limit/len(frame), 1)]
	}
}

func (c *Conn) subscribe(now time.Time) []byte {
	ep := c.endpoint
	batch := slices.DeleteFunc(slices.Clone(c.firstBatch(c.wanted)), func(s *slot) bool { return !c.has(s) })
	frame, n := c.encode(batch, ep.Subscribe, true)
	r := request{id: c.lastRequest, slots: batch[:n], sentAt: now}
	c.wanted = c.wanted[slices.Index(c.wanted, batch[n-1])+1:]

	// With every earlier request answered, a channel that they left out has stopped, and any other has no hole.
	tailsEnded := ep.Unsubscribe == nil && len(c.inFlight) == 0
	for _, s := range r.slots {
		s.step = sent
		if tailsEnded {
			delete(c.trailing, s.Name)
		}
	}
	if ep.Unacked {
		c.confirm(r, now)
		c.inFlight = slices.DeleteFunc(c.inFlight, func(old request) bool { return old.slots[0] == r.slots[0] || !c.has(old.slots[0]) })
	}
	c.inFlight = append(c.inFlight, r)
	return frame
}
