package pipeline

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream/internal/feed"
)

// numbered fills in frame n, which has some events of each kind that a batch holds.
func numbered(f *feed.Frame, n int, levels []feeds.Level) {
	empty(f)
	random := rand.New(rand.NewPCG(1, uint64(n)))
	h := feeds.Header{Symbol: strconv.Itoa(n)}
	f.Channel, f.Wildcard, f.Replayed = h.Symbol, strconv.Itoa(n%3), n%5 == 0
	f.At, f.ClockOffset = time.Unix(int64(n), 0), time.Duration(n)
	f.Data = append(f.Data, bytes.Repeat([]byte{byte(n)}, 1+random.IntN(300))...)
	f.Tickers = append(f.Tickers, slices.Repeat([]feeds.Ticker{{Header: h}}, random.IntN(3))...)
	f.Quotes = append(f.Quotes, slices.Repeat([]feeds.Quote{{Header: h}}, random.IntN(3))...)
	f.Trades = append(f.Trades, slices.Repeat([]feeds.Trade{{Header: h}}, random.IntN(3))...)
	f.Candles = append(f.Candles, slices.Repeat([]feeds.Candle{{Header: h}}, random.IntN(3))...)
	for i := range levels {
		levels[i].Price = feeds.Dec(strconv.Itoa(n*10 + i))
	}
	for range random.IntN(3) {
		cut := random.IntN(len(levels))
		f.Updates = append(f.Updates, feeds.BookUpdate{Header: h, Bids: levels[:cut], Asks: levels[cut:]})
	}
}

func TestThePipelineCommitsEachFrameWholeAndInOrder(t *testing.T) {
	t.Parallel()
	const total = 700
	committed := 0
	p := &Pipeline{Commit: func(b *Batch) {
		for got := b.Next(); got != nil; got = b.Next() {
			var want feed.Frame
			numbered(&want, committed, make([]feeds.Level, 4))
			if committed%7 == 0 {
				want.Data, want.NoData = nil, true
			}
			if fmt.Sprint(*got) != fmt.Sprint(want) {
				t.Errorf("frame %d came as %v", committed, *got)
			}
			committed++
		}
	}}
	var f feed.Frame
	levels := make([]feeds.Level, 4) // reused, as a decoder's are
	for n := range total {
		numbered(&f, n, levels)
		p.Add(&f, n%7 != 0)
		for _, u := range f.Updates {
			clear(u.Asks) // they are still the decoder's
		}
		switch {
		case n%301 == 0:
			p.Drain()
			if committed != n+1 || p.Busy() {
				t.Fatalf("%d of %d frames are committed after a drain", committed, n+1)
			}
		case n%173 == 0:
			p.Flush()
		}
	}
	p.Close()
	if committed != total {
		t.Errorf("%d frames were committed", committed)
	}
}

// A field added to a Frame must either be carried by a batch, or keep its frame out of one.
func TestABatchLosesNoFieldOfAFrame(t *testing.T) {
	for field := range reflect.TypeFor[feed.Frame]().Fields() {
		f := feed.Frame{Channel: "c"}
		switch v := reflect.ValueOf(&f).Elem().FieldByIndex(field.Index); v.Kind() {
		case reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		case reflect.Interface:
			v.Set(reflect.ValueOf(feeds.ErrBadReply))
		case reflect.Struct:
			v.Set(reflect.ValueOf(time.Unix(1, 0)))
		case reflect.Int64:
			v.SetInt(1)
		case reflect.Bool:
			v.SetBool(true)
		default:
			v.SetString("x")
		}
		if !Fits(&f) {
			continue
		}
		b := newBatch()
		b.add(&f, true)
		b.rewind()
		if fmt.Sprint(*b.Next()) != fmt.Sprint(f) {
			t.Errorf("%s is lost", field.Name)
		}
	}
}
