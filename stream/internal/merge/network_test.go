package merge

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

const (
	tick  = 20 * time.Millisecond
	seeds = 25 // for each case of a property
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// merger is what Events and Book have in common.
type merger interface {
	Join(id int)
	Up(id int, now time.Time)
	Down(id int, cause feeds.Cause, now time.Time)
	Broken(id int, sure bool, now time.Time)
	Cover(id, by int, before time.Time) bool
	Deadline() time.Time
	Expire(now time.Time)
}

// weather is what may go wrong in a run.
type weather struct {
	name        string
	connections int
	maxLag      time.Duration
	outages     bool
	garbage     bool // some frames cannot be read
	replays     bool // the venue restates the past after each ack
	steady      bool // connection 1 never fails
}

var weathers = []weather{
	{name: "one connection", connections: 1, maxLag: 200 * time.Millisecond, outages: true, garbage: true},
	{name: "one with replays", connections: 1, maxLag: 200 * time.Millisecond, outages: true, garbage: true, replays: true},
	{name: "one of two is steady", connections: 2, maxLag: 200 * time.Millisecond, outages: true, steady: true},
	{name: "one is steady and far apart", connections: 2, maxLag: time.Second, outages: true, steady: true, replays: true},
	{name: "both fail", connections: 2, maxLag: 400 * time.Millisecond, outages: true},
	{name: "both fail with replays", connections: 2, maxLag: 400 * time.Millisecond, outages: true, replays: true},
	{name: "both bring garbage", connections: 2, maxLag: 400 * time.Millisecond, garbage: true},
	{name: "everything", connections: 2, maxLag: Patience - 100*time.Millisecond, outages: true, garbage: true, replays: true},
}

// inAllWeathers runs a property for each weather and seed, up to a weather's first failure.
func inAllWeathers(t *testing.T, property func(n *network)) {
	t.Helper()
	for _, w := range weathers {
		t.Run(w.name, func(t *testing.T) {
			for seed := range uint64(seeds) {
				property(&network{t: t, weather: w, seed: seed, random: rand.New(rand.NewPCG(seed, 1)), now: start})
			}
		})
	}
}

// network carries a venue's frames to a merger, in order on each connection, and in simulated time.
type network struct {
	weather
	t      *testing.T
	seed   uint64
	random *rand.Rand
	now    time.Time
	trace  []traceLine

	merger      merger
	conns       []*connection
	calm        bool                // nothing fails
	onSubscribe func(c *connection) // the venue has sent its ack
	eachTick    func()
}

type connection struct {
	id         int
	subscribed bool // as the venue sees it
	up         bool // as the merger sees it
	lag        time.Duration
	inFlight   []frame
}

type frame struct {
	due    time.Time
	arrive func()
}

type traceLine struct {
	at    time.Time
	what  string
	conn  int
	value int
}

func (n *network) note(what string, conn, value int) {
	n.trace = append(n.trace, traceLine{n.now, what, conn, value})
}

// fail ends the test, with the steps that led up to the failure.
func (n *network) fail(problem string) {
	n.t.Helper()
	var steps strings.Builder
	for _, line := range n.trace[max(0, len(n.trace)-30):] {
		fmt.Fprintf(&steps, "\n%v [%d] %s %d", line.at.Sub(start).Round(time.Millisecond), line.conn, line.what, line.value)
	}
	n.t.Fatalf("seed %d: %s%s", n.seed, problem, steps.String())
}

func (n *network) oneIn(chances int) bool { return n.random.IntN(chances) == 0 }

func (n *network) mayFail(c *connection) bool {
	spared := n.steady && c.id == 1
	return !n.calm && !spared
}

func (n *network) send(c *connection, arrive func()) {
	c.inFlight = append(c.inFlight, frame{n.now.Add(c.lag), arrive})
}

// broadcast sends the venue's event with the given index to each subscriber.
func (n *network) broadcast(index int, take func(conn int)) {
	for _, c := range n.conns {
		if !c.subscribed {
			continue
		}
		unreadable := n.garbage && n.mayFail(c) && n.oneIn(15)
		n.send(c, func() {
			if unreadable {
				n.note("cannot read", c.id, index)
				n.merger.Broken(c.id, true, n.now)
				return
			}
			n.note("brings", c.id, index)
			take(c.id)
		})
	}
}

func (n *network) subscribe(c *connection) {
	c.subscribed, c.lag = true, time.Duration(n.random.Int64N(int64(n.maxLag)))
	n.send(c, func() {
		n.note("up", c.id, 0)
		c.up = true
		n.merger.Up(c.id, n.now)
		n.NeedProof(c.id)
	})
	n.onSubscribe(c)
}

func (n *network) cut(c *connection, cause feeds.Cause) {
	n.note("down", c.id, 0)
	*c = connection{id: c.id}
	n.merger.Down(c.id, cause, n.now)
}

// NeedProof pings the other connections.
func (n *network) NeedProof(source int) {
	sentAt := n.now
	for _, witness := range n.conns {
		if witness.id == source || !witness.up {
			continue
		}
		n.send(witness, func() {
			if n.conns[source-1].up {
				n.note("pong for", witness.id, source)
				n.merger.Cover(source, witness.id, sentAt)
			}
		})
	}
}

// run has the venue publish through calm, then the weather, and then calm again.
func (n *network) run(publish func()) {
	for id := 1; id <= n.connections; id++ {
		n.conns = append(n.conns, &connection{id: id})
		n.merger.Join(id)
	}
	quiet := func() {}
	pace := 2 + n.random.IntN(20)
	busy := func() {
		if n.oneIn(pace) {
			publish()
		}
	}
	n.calm = true
	n.pass(2*n.maxLag+3*tick, quiet)
	n.calm = false
	n.pass(10*time.Second, busy)
	n.calm = true
	n.pass(n.maxLag+2*Patience, busy)
	publish()
	n.pass(2*n.maxLag+2*Patience, quiet)
}

func (n *network) pass(d time.Duration, venue func()) {
	for range d / tick {
		n.now = n.now.Add(tick)
		venue()
		n.eachTick()
		for _, c := range n.conns {
			n.disturb(c)
			n.receive(c)
		}
		n.expire()
	}
}

func (n *network) disturb(c *connection) {
	switch {
	case !c.subscribed:
		if !n.mayFail(c) || n.oneIn(20) {
			n.subscribe(c)
		}
	case n.outages && n.mayFail(c) && n.oneIn(80):
		n.cut(c, feeds.CauseReconnect)
	case n.oneIn(50):
		c.lag = time.Duration(n.random.Int64N(int64(n.maxLag)))
	}
}

func (n *network) receive(c *connection) {
	for len(c.inFlight) > 0 && !c.inFlight[0].due.After(n.now) {
		next := c.inFlight[0]
		c.inFlight = c.inFlight[1:]
		n.now = n.now.Add(time.Microsecond) // a socket never gives one time twice
		next.arrive()
	}
}

func (n *network) expire() {
	for range 10 {
		at := n.merger.Deadline()
		if at.IsZero() || at.After(n.now) {
			return
		}
		n.note("expires", 0, 0)
		n.merger.Expire(n.now)
	}
	n.fail("Expire does not move the deadline")
}

func number(n int) feeds.Decimal { return feeds.Dec(fmt.Sprint(n)) }
