package outbox

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/pricewatch/pricewatch/feeds"
)

func TestBlockLosesNothingAndBoundsWhatWaits(t *testing.T) {
	for _, buffer := range []int{1, 2, 7, 100} {
		synctest.Test(t, func(t *testing.T) {
			o := running[feeds.Quote](t, Config{Policy: Block, Buffer: buffer})
			o.Arm()
			const sent = 500
			go func() {
				for n := range sent {
					o.Put(new(quote("A", n)))
					for _, full := range o.meter.Full {
						full.AwaitRoom(t.Context())
					}
					o.meter.Full = nil
				}
				o.Finish()
			}()
			for n := range sent {
				synctest.Wait()
				if backlog, _ := o.Stats(); backlog > buffer+1 {
					t.Fatalf("%d wait in a buffer of %d", backlog, buffer)
				}
				if q := <-o.C(); int(q.Seq) != n || q.Gap != nil {
					t.Fatalf("got %d with gap %v, want %d", q.Seq, q.Gap, n)
				}
			}
		})
	}
}

func TestNobodyWaitsForAConsumerThatHasNoChannelYet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Quote](t, Config{Policy: Block, Buffer: 1})
		put(o, quote("A", 1), quote("A", 2), quote("A", 3), quote("A", 4))
		if len(o.meter.Full) != 0 {
			t.Error("the producer was asked to wait")
		}
		expect(t, o, "A1 A2 A3 A4")
	})
}

func TestAWaitForRoomEnds(t *testing.T) {
	for name, end := range map[string]func(*Outbox[feeds.Quote], context.CancelFunc){
		"with its context":       func(_ *Outbox[feeds.Quote], cancel context.CancelFunc) { cancel() },
		"with the subscription":  func(o *Outbox[feeds.Quote], _ context.CancelFunc) { o.Finish() },
		"when the consumer goes": func(o *Outbox[feeds.Quote], _ context.CancelFunc) { o.cancel() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				o := running[feeds.Quote](t, Config{Policy: Block, Buffer: 1})
				o.Arm()
				put(o, quote("A", 1), quote("A", 2))
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				returned := make(chan bool, 1)
				go func() {
					o.AwaitRoom(ctx)
					returned <- true
				}()
				synctest.Wait()
				if len(returned) != 0 {
					t.Fatal("a full outbox had room")
				}
				end(o, cancel)
				<-returned
			})
		})
	}
}

func TestBlockDropsWithAGapIfItsProducerCannotWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := running[feeds.Book](t, Config{Policy: Block})
		mebibyte := make([]feeds.Level, 1<<20/32)
		for n := range 200 {
			put(o, feeds.Book{Header: header("A", n), Bids: mebibyte})
		}
		books, dropped := drain(o), 0
		for _, b := range books {
			if b.Gap != nil {
				dropped += int(b.Gap.Count)
			}
		}
		if len(books) > 128 || len(books)+dropped != 200 {
			t.Errorf("got %d books and gaps for %d, of 200", len(books), dropped)
		}
	})
}
