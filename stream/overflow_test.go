package stream_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

func TestASymbolThatTicksBetweenAllReadsKeepsItsTurn(t *testing.T) {
	pairs := slices.Concat(
		onVenues(feeds.KindQuote, ts.Binance, ts.EdgeX), onVenues(feeds.KindTicker, ts.Binance, ts.Spiral),
		onVenues(feeds.KindBook, ts.EdgeX), onVenues(feeds.KindFunding, ts.EdgeX), onVenues(feeds.KindPosition, ts.EdgeX),
	)
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		const turns = 10
		names := madeUpSymbols(3)
		r := newRig(t, v, setup{fake: ts.Options{Symbols: names}})
		slow := r.observe(kind, stream.SubscribeOptions{}, names...)
		witness := r.observe(kind, everyEvent, names...) // shows that a value has reached the client
		n := 0
		tick := func(symbol string) {
			n++
			witness.deliver(symbol, n)
		}
		for _, symbol := range names {
			tick(symbol)
		}
		reads := map[string]int{}
		for range turns * len(names) {
			tick(names[0])
			symbol := slow.next().Meta().Symbol
			reads[symbol]++
			tick(symbol)
		}
		for _, symbol := range names {
			if reads[symbol] < turns-2 {
				t.Fatalf("got %v, want about %d of each", reads, turns)
			}
		}
	})
}

func TestAQueuedValueThatIsReplacedPassesItsGapOn(t *testing.T) {
	pairs := slices.Concat(onVenues(feeds.KindTicker, ts.Binance, ts.Spiral), onVenues(feeds.KindQuote, ts.EdgeX))
	eachKind(t, pairs, func(t *testing.T, v ts.Venue, kind feeds.Kind) {
		r := newRig(t, v, setup{})
		slow := r.observe(kind, stream.SubscribeOptions{}, r.symbol, r.other)
		witness := r.observe(kind, everyEvent, r.symbol, r.other)
		slow.deliver(r.symbol, 1)
		r.reconnect(ts.Drop)

		// The other symbol is first in line, so these wait behind it.
		witness.deliver(r.other, 2)
		witness.deliver(r.symbol, 3)
		witness.deliver(r.symbol, 4)
		witness.deliver(r.other, 5)
		for {
			e := slow.next()
			if e.Meta().Symbol != r.symbol {
				continue
			}
			if numberIn(e) != 4 || cause(e) != feeds.CauseReconnect {
				t.Errorf("got %s, want value 4 with the gap of the one that it replaced", feeds.AppendJSON(nil, e))
			}
			return
		}
	})
}

func TestABufferOverflowsAt64MiBHoweverFewItsEvents(t *testing.T) {
	t.Parallel()
	b := newBareSocket(t, false)
	b.observe(feeds.KindRaw, everyEvent, "A")
	mebibyte := `{"channel":"A"}` + strings.Repeat(" ", 1<<20)
	for range 80 {
		b.peer.send(mebibyte)
	}
	b.flush()
	if drops := b.client.Stats().Drops; drops == 0 || drops > 40 {
		t.Errorf("%d of 80 were dropped, want about 16", drops)
	}
}
