package main

import (
	"fmt"
	"hash/maphash"
	"time"
)

var checksumSeed = maphash.MakeSeed()

// tally is what a consumer got. Writing out a decimal costs each library a
// different amount, so values join the checksum only in a run that is not timed.
type tally struct {
	values bool
	seen   func(event int) // if set, it is called as each event is received

	events int
	sum    uint64
}

// event adds what every event has. Its size is its levels or the length of its id.
func (t *tally) event(symbol string, seq uint64, size int, venueTime int64, received time.Time) {
	if t.seen != nil {
		t.seen(t.events)
	}
	t.events++
	if t.sum = t.sum*31 + seq + uint64(size+len(symbol)) + uint64(venueTime); received.IsZero() {
		t.sum++
	}
}

func (t *tally) text(s string) { t.sum = t.sum*31 + maphash.String(checksumSeed, s) }

func addValues[D fmt.Stringer](t *tally, values ...D) {
	for _, v := range values {
		t.text(v.String())
	}
}

// session is a contender that is connected and warmed up.
type session struct {
	consume func(t *tally, events int) error
	close   func()
}

// contender is one way to get a workload from a socket to a channel.
type contender struct {
	name  string
	start func(*workload, *server) (session, error)
}
