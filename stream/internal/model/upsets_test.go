package model

import (
	"context"
	"net/http"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/testserver"
)

// upset is one thing that goes wrong in a storm.
type upset func(*world)

func allUpsets() []upset {
	upsets := []upset{(*world).refuse, (*world).rotate, (*world).handOver, (*world).oddJSON, (*world).spoil, (*world).spoil, (*world).spoil}
	for _, fault := range testserver.Faults() {
		upsets = append(upsets, func(w *world) { w.inject(fault) })
	}
	return upsets
}

// upset draws from a shuffled deck, so that even a short run has every upset.
func (w *world) upset() {
	if len(w.deck) == 0 {
		w.deck = allUpsets()
		w.random.Shuffle(len(w.deck), func(i, j int) { w.deck[i], w.deck[j] = w.deck[j], w.deck[i] })
	}
	next := w.deck[0]
	w.deck = w.deck[1:]
	if len(w.deck) == 0 {
		w.passes++
	}
	w.score.faults.Add(1)
	next(w)
}

func (w *world) inject(fault testserver.Fault) {
	w.note("inject %s", fault)
	before := w.fake.Stats()
	w.fake.Inject(fault)
	switch fault {
	case testserver.Drop, testserver.Stall:
		w.fate = sent // no muted connection is left
		w.tickUnheard(before)
	case testserver.Mute, testserver.MuteTopics:
		// A handover or a new request can end the silence before anything shows it.
		w.fate = omitted
	case testserver.SkipUpdate, testserver.RepeatUpdate, testserver.ReorderUpdate, testserver.CrossBook, testserver.NegativeSize:
		if w.hasKind(feeds.KindBook) {
			w.bookFaults = append(w.bookFaults, fault)
		}
	default:
	}
}

// tickUnheard ticks just after every connection has failed. If the client has
// asked for nothing since before that, these entries are known to be lost.
func (w *world) tickUnheard(before testserver.Stats) {
	// A fault spares a connection in the middle of its upgrade. This breaks that one's stream too.
	w.fake.PushFrame([]byte(`{"entry":`))
	w.tick(w.series)
	after := w.fake.Stats()
	if after.Subscribes != before.Subscribes || after.Dials != before.Dials {
		return
	}
	for _, s := range w.series {
		s.markLost()
	}
}

// unmute cuts the muted connections, which a consumer with no StaleAfter would keep for ever.
func (w *world) unmute() {
	if w.fate != sent {
		w.inject(testserver.Drop)
	}
}

func (w *world) refuse() {
	statuses := []int{http.StatusTooManyRequests, http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable}
	refusal := testserver.Refusal{Times: 1 + w.random.IntN(3), Status: pick(w, statuses)}
	w.note("refuse %+v", refusal)
	w.fake.Refuse(refusal)
	w.inject(pick(w, []testserver.Fault{testserver.Drop, testserver.DropOldest}))
}

func (w *world) rotate() {
	w.note("rotate the keys")
	w.fake.Rotate()
	w.handOver()
}

// handOver runs beside the storm. It may well fail there, which must cost no data either.
func (w *world) handOver() {
	w.note("hand over")
	w.handovers.Go(func() {
		ctx, cancel := context.WithTimeout(w.ctx, *patience)
		defer cancel()
		_ = w.client.Handover(ctx)
	})
}

func (w *world) oddJSON() {
	w.note("odd JSON")
	w.rules.OddJSON = true
	w.fake.SetRules(w.rules)
	w.tick(w.series)
	w.burst(w.series, 20)
	w.rules.OddJSON = false
	w.fake.SetRules(w.rules)
}

// spoil makes one entry unreadable. The venue takes it into its state in
// silence, and a broken frame goes out in its place.
func (w *world) spoil() {
	s := pick(w, w.series)
	opensAnOrder := s.kind == feeds.KindOrder && (s.newest()+1)%3 == opens
	if opensAnOrder {
		w.publish(s, w.fate) // or the fills that follow would have no symbol
	}
	w.note("spoil entry %d of %v", s.newest()+1, s)
	before, silent := w.fake.Stats(), w.rules
	silent.Silent = true
	w.fake.SetRules(silent)
	w.publish(s, max(lost, w.fate))
	w.fake.SetRules(w.rules)

	for _, channel := range s.channels {
		frame := `{"entry":`
		if s.kind != feeds.KindRaw {
			frame = w.venue.unreadable(channel, s.listed)
		}
		if err := w.fake.Push(feeds.Raw{Header: feeds.Header{Symbol: channel}, Data: []byte(frame)}); err != nil {
			w.fail(err)
		}
		if s.kind == feeds.KindRaw {
			break // only its first channel carries it
		}
	}
	if w.fake.Stats().Subscribes != before.Subscribes {
		w.inject(testserver.Drop) // the silence may have swallowed a snapshot too
	}
}

// hinder slows or stops a consumer until the storm ends.
func (w *world) hinder() {
	c := pick(w, w.consumers)
	p := pick(w, []pace{{limited: true}, {limited: true, credit: 5}, {delay: 200 * time.Microsecond}})
	w.note("pace #%d %+v", c.id, p)
	c.setPace(p)
}
