package main

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

const (
	fewSymbols, manySymbols = 1000, 10000
	maxGrowth               = 15
	// symbolsPerRun is the same for both sizes, so that both bear their share of garbage collection.
	symbolsPerRun = manySymbols
)

// scale prints the ratios that show how the Client bears many symbols, and reports whether all are met.
func scale() (allMet bool, _ error) {
	fmt.Print("| Measure | Result | Target |\n|---|---|---|\n")
	ownMet, err := growth("a channel each", false)
	if err != nil {
		return false, err
	}
	sharedMet, err := growth("one shared channel", true)
	if err != nil {
		return false, err
	}
	stallMet, err := stall()
	fmt.Println()
	return !slices.Contains([]bool{ownMet, sharedMet, stallMet}, false), err
}

func median[T cmp.Ordered](values []T) T {
	slices.Sort(values)
	return values[len(values)/2]
}

// growth compares the cost of a topic of many symbols with that of one of few.
func growth(layout string, shared bool) (met bool, _ error) {
	sizes := [2]int{fewSymbols, manySymbols}
	var times, memory [2][]float64
	for round := range *rounds {
		for n := range sizes {
			i := (n + round) % len(sizes)
			c, err := topicCost(sizes[i], shared)
			if err != nil {
				return false, fmt.Errorf("%d symbols, %s: %w", sizes[i], layout, err)
			}
			times[i], memory[i] = append(times[i], c.milliseconds), append(memory[i], c.mebibytes)
		}
	}
	judge := func(what, unit string, runs [2][]float64) bool {
		few, many := median(runs[0]), median(runs[1])
		within := many/few <= maxGrowth
		report(fmt.Sprintf("Subscribing and closing 10,000 symbols against 1,000, %s: %s", layout, what),
			fmt.Sprintf("%.1f times (%.1f and %.1f %s)", many/few, many, few, unit), fmt.Sprint("at most ", maxGrowth), within)
		return within
	}
	timeMet := judge("time", "ms", times)
	memoryMet := judge("allocated memory", "MiB", memory)
	return timeMet && memoryMet, nil
}

// cost is what it takes to subscribe to one topic and close it.
type cost struct{ milliseconds, mebibytes float64 }

// topicCost leaves out the dial, whose fixed cost would flatter the ratio.
func topicCost(size int, shared bool) (cost, error) {
	ctx, cancel := context.WithTimeout(context.Background(), runLimit)
	defer cancel()
	server := newBareServer()
	defer server.Close()
	symbols := bareSymbols(size)
	client := server.client(symbols, shared)
	defer client.Close()
	if _, err := stream.Subscribe(ctx, client, feeds.Trades(tradedSymbol), nil); err != nil {
		return cost{}, err
	}
	channels, repeats := size, symbolsPerRun/size
	if shared {
		channels = 1
	}

	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	started := time.Now()
	for range repeats {
		sub, err := stream.Subscribe(ctx, client, feeds.Trades(symbols...), nil)
		if err != nil {
			return cost{}, err
		}
		_ = sub.Close()
		if err := server.awaitUnsubscribed(ctx, channels); err != nil {
			return cost{}, err
		}
	}
	elapsed := time.Since(started)
	runtime.ReadMemStats(&after)
	return cost{
		milliseconds: elapsed.Seconds() * 1000 / float64(repeats),
		mebibytes:    float64(after.TotalAlloc-before.TotalAlloc) / (1 << 20) / float64(repeats),
	}, nil
}

// awaitUnsubscribed waits for the work that Close leaves to the connection.
func (s *bareServer) awaitUnsubscribed(ctx context.Context, channels int) error {
	for channels > 0 {
		select {
		case n := <-s.unsubscribed:
			channels -= n
		case <-ctx.Done():
			return fmt.Errorf("%d channels were never unsubscribed: %w", channels, ctx.Err())
		}
	}
	return nil
}
