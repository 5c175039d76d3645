package outbox

import (
	"testing"
	"testing/synctest"

	"github.com/pricewatch/pricewatch/feeds"
)

func TestFinishClosesTheChannelAfterWhatWaits(t *testing.T) {
	for _, policy := range []Policy{Latest, Drop, Block} {
		synctest.Test(t, func(t *testing.T) {
			o := running[feeds.Quote](t, Config{Policy: policy, Buffer: 4})
			put(o, quote("A", 1), quote("B", 2), quote("C", 3), quote("D", 4))
			o.Finish()
			expect(t, o, "A1 B2 C3 D4")
			if _, open := <-o.C(); open {
				t.Error("the channel is open")
			}
		})
	}
}

func TestStopDoesNotWaitForTheConsumer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Quote](t, Config{Policy: Latest})
		put(o, quote("A", 1), quote("B", 2))
		o.Finish()
		o.Stop()
		if _, open := <-o.C(); open {
			t.Error("the channel is open")
		}
	})
}

// The producer and the consumer race here, so that events take both paths.
func TestEventsKeepTheirOrderBetweenTheChannelAndTheStore(t *testing.T) {
	for _, policy := range []Policy{Latest, Drop} {
		o := running[feeds.Quote](t, Config{Policy: policy, Buffer: 8})
		const sent = 20000
		go func() {
			for n := range sent {
				o.Put(new(quote("A", n+1)))
			}
			o.Finish()
		}()
		var last uint64
		for q := range o.C() {
			if q.Seq <= last {
				t.Errorf("policy %d: got %d after %d", policy, q.Seq, last)
			}
			last = q.Seq
		}
		if last != sent {
			t.Errorf("policy %d: the last event is %d, want %d", policy, last, sent)
		}
	}
}

func TestBorrowedBytesAreCopied(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Raw](t, Config{Policy: Drop, Buffer: 4})
		buffer := []byte{0}
		for n := range byte(4) {
			buffer[0] = n
			put(o, feeds.Raw{Data: buffer})
		}
		buffer[0] = 99
		for n := range byte(4) {
			if e := <-o.C(); e.Data[0] != n {
				t.Errorf("frame %d has %v", n, e.Data)
			}
		}
	})
}

func TestAConsumerThatFallsBehindIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Quote](t, Config{Policy: Drop, Buffer: 4 * yieldEvery})
		for n := range yieldEvery {
			put(o, quote("A", n))
			<-o.C()
		}
		if o.meter.Behind {
			t.Error("a consumer that keeps up is behind")
		}
		for n := range yieldEvery {
			put(o, quote("A", n))
		}
		if !o.meter.Behind {
			t.Error("a consumer that does not read is not behind")
		}
	})
}
