package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

const (
	stallBooks = 1000
	// stallTrades, with a delta before each, overflows the default buffer in the first third of a run.
	stallTrades = 200000
	maxSlowdown = 1.5
)

// stallTraffic is the bytes of a run: a snapshot of each book, and then deltas and trades in turn.
type stallTraffic struct{ snapshots, updates []byte }

func newStallTraffic() stallTraffic {
	var t stallTraffic
	for book := range uint64(stallBooks) {
		t.snapshots = appendFrame(t.snapshots, bareFrame(verbSnapshot, book, 1))
	}
	for i := range uint64(stallTrades) {
		t.updates = appendFrame(t.updates, bareFrame(verbDelta, i%stallBooks, 2+i/stallBooks))
		t.updates = appendFrame(t.updates, bareFrame(verbTrade, 1+i, 0))
	}
	return t
}

// stall compares the throughput of trades beside a stalled consumer of deltas with that beside one that reads.
func stall() (met bool, _ error) {
	traffic := newStallTraffic()
	runs := map[bool][]time.Duration{}
	for round := range *rounds {
		for _, stalled := range []bool{round%2 == 0, round%2 != 0} {
			elapsed, err := traffic.run(stalled)
			if err != nil {
				return false, fmt.Errorf("trades beside %d books: %w", stallBooks, err)
			}
			runs[stalled] = append(runs[stalled], elapsed)
		}
	}
	perTrade := func(stalled bool) float64 { return median(runs[stalled]).Seconds() * 1e6 / stallTrades }
	ratio := perTrade(false) / perTrade(true)
	met = ratio >= 1/maxSlowdown
	report("Trades beside a stalled consumer of 1,000 books, against one that reads",
		fmt.Sprintf("%.2f of the throughput (%.2f and %.2f µs)", ratio, perTrade(true), perTrade(false)), fmt.Sprintf("at least %.2f", 1/maxSlowdown), met)
	return met, nil
}

// run times the updates, from their first byte to the last trade.
func (t stallTraffic) run(stalled bool) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(context.Background(), runLimit)
	defer cancel()
	server := newBareServer()
	defer server.Close()
	symbols := bareSymbols(stallBooks)
	client := server.client(symbols, false)
	defer client.Close()
	context.AfterFunc(ctx, func() { _ = client.Close() })

	trades, err := stream.Subscribe(ctx, client, feeds.Trades(tradedSymbol), blocking)
	if err != nil {
		return 0, err
	}
	deltas, err := stream.Subscribe(ctx, client, feeds.Deltas(symbols...), nil)
	if err != nil {
		return 0, err
	}
	socket := <-server.socket
	go func() { _, _ = socket.Write(t.snapshots) }()
	if err := take(deltas, stallBooks); err != nil {
		return 0, err
	}
	if !stalled {
		go func() { _ = take(deltas, stallTrades) }()
	}

	runtime.GC()
	started := time.Now()
	go func() { _, _ = socket.Write(t.updates) }()
	if err := take(trades, stallTrades); err != nil {
		return 0, err
	}
	elapsed := time.Since(started)

	switch overflowed := client.Stats().Drops > 0; {
	case !deltas.State().Live:
		return 0, fmt.Errorf("the books were not kept: %w", deltas.State().Err)
	case stalled && !overflowed:
		return 0, errors.New("the stalled consumer's buffer never overflowed")
	}
	return elapsed, nil
}

// take reads and discards n events.
func take[E feeds.EventType](sub *stream.Subscription[E], n int) error {
	for i := range n {
		_, open := <-sub.C
		if !open {
			return fmt.Errorf("the subscription ended after %d events of %d", i, n)
		}
	}
	return nil
}
