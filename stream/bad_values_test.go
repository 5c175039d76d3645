package stream_test

import (
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

func TestATradeThatCannotBeRealIsAnUnreadableFrame(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		o := r.observe(feeds.KindTrade, everyEvent, r.symbol)
		o.deliver(r.symbol, 1)
		for i, bad := range []struct{ price, size string }{{"0", "1"}, {"-3", "1"}, {"5", "-1"}} {
			r.push(feeds.Trade{Header: feeds.Header{Symbol: r.symbol}, Price: feeds.Dec(bad.price), Size: feeds.Dec(bad.size), Side: feeds.Buy})
			o.publish(r.symbol, 10+i)
			o.expect(10+i, feeds.CauseUndecodable)
		}
	})
}

func TestATickerThatNeverTradedIsSkippedWithNoGap(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		o := r.observe(feeds.KindTicker, everyEvent, r.symbol)
		r.push(feeds.Ticker{Header: feeds.Header{Symbol: r.symbol}, Price: feeds.Dec("0")})
		o.publish(r.symbol, 1)
		o.expectCurrent(o.expect(1, ""))
	})
}

func TestACrossedQuoteIsWithheldAndMakesItsSymbolStale(t *testing.T) {
	each(t, []ts.Venue{ts.Binance, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		o := r.observe(feeds.KindQuote, everyEvent, r.symbol, r.other)
		before := o.deliver(r.symbol, 1)
		one := feeds.Some(feeds.Dec("1"))
		r.push(feeds.Quote{Header: feeds.Header{Symbol: r.symbol}, Seq: 2, Bid: feeds.Some(price(22)), BidSize: one, Ask: feeds.Some(price(21)), AskSize: one})
		o.publish(r.other, 3)
		o.expect(3, "")
		o.awaitStale(r.symbol, stream.ReasonCrossed)
		if o.fresh(before, time.Hour) || !o.stateOf(r.other).Live {
			t.Errorf("the quote before it is fresh, or the other symbol is stale: %+v", o.state())
		}
		o.deliver(r.symbol, 4)
		o.awaitLive()
	})
}

func TestAQuoteWhoseSequenceFallsIsSkippedWithNoGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	o := r.observe(feeds.KindQuote, everyEvent, r.symbol)
	o.deliver(r.symbol, 10)
	o.publish(r.symbol, 9)
	o.publish(r.symbol, 11)
	o.expectCurrent(o.expect(11, ""))
}
