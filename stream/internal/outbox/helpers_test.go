package outbox

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// running returns an Outbox that runs until the test ends. It needs a synctest bubble.
func running[E feeds.EventType](t *testing.T, cfg Config) *Outbox[E] {
	t.Helper()
	cfg.Meter = &Meter{}
	o := New[E](t.Context(), cfg)
	go o.Run()
	return o
}

// put returns once the Outbox has done all that it can with each event.
func put[E feeds.EventType](o *Outbox[E], events ...E) {
	for i := range events {
		o.Put(&events[i])
		synctest.Wait()
	}
}

// drain reads until nothing more comes.
func drain[E feeds.EventType](o *Outbox[E]) (events []E) {
	for {
		select {
		case e, open := <-o.C():
			if !open {
				return events
			}
			events = append(events, e)
		case <-time.After(2 * lastPoll):
			return events
		}
	}
}

func header(symbol string, n int) feeds.Header {
	return feeds.Header{Symbol: symbol, Received: time.Unix(int64(n), 0)}
}

func quote(symbol string, n int) feeds.Quote {
	return feeds.Quote{Header: header(symbol, n), Seq: uint64(n)}
}

func withGap(q feeds.Quote, cause feeds.Cause) feeds.Quote {
	q.Gap = &feeds.Gap{Cause: cause}
	return q
}

// expect drains quotes, and compares them with a text such as "A1 B2(reconnect)".
func expect(t *testing.T, o *Outbox[feeds.Quote], want string) {
	t.Helper()
	got := ""
	for _, q := range drain(o) {
		got += " " + q.Symbol + strconv.FormatUint(q.Seq, 10)
		if q.Gap != nil {
			got += "(" + q.Gap.String() + ")"
		}
	}
	if got != " "+want {
		t.Errorf("got%s, want %s", got, want)
	}
}
