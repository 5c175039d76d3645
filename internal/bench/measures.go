package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

func report(measure, found, target string, met bool) {
	fmt.Printf("| %s | %s | %s: %s |\n", measure, found, target, verdict(met))
}

func otherMeasures(all []*workload) error {
	fmt.Print("\n| Measure | Result | Target |\n|---|---|---|\n")
	var failures []error
	for _, w := range all {
		if w.depth() && !w.tls {
			failures = append(failures, compare("Top 10 against deltas, "+w.name, 2, entry{library, w}, entry{topTen, onShallowChannel(w)}))
		}
	}
	return errors.Join(append(failures,
		latency(all[0]),
		compare("1,000 subscriptions against 100", 1.5, entry{manySubscriptions(100), tradesWorkload(200000, 100)}, entry{manySubscriptions(1000), tradesWorkload(200000, 1000)}),
		compare("5,000 levels against 500, changes near the top", 1.5,
			entry{topTen, binanceWorkload(6000, 500, topHundreds)}, entry{topTen, binanceWorkload(6000, 5000, topHundreds)}),
		compare("5,000 levels against 500, changes anywhere", 1.5,
			entry{topTen, binanceWorkload(6000, 500, anywhere)}, entry{topTen, binanceWorkload(6000, 5000, anywhere)}),
		idleMemory(),
		commandLine(),
	)...)
}

// compare reports how many times the cost per frame of base the other entry has.
func compare(measure string, limit float64, base, other entry) error {
	r, err := race(*rounds, base, other)
	if err == nil {
		ratio := r[1].perFrame / r[0].perFrame
		report(measure, fmt.Sprintf("%.2f times (%.2f and %.2f µs)", ratio, r[1].perFrame/1000, r[0].perFrame/1000), fmt.Sprint("at most ", limit), ratio <= limit)
	}
	return err
}

// manySubscriptions gives each symbol a subscription and a consumer of its own.
func manySubscriptions(n int) contender {
	return contender{fmt.Sprint(n, " subscriptions"), func(w *workload, s *server) (session, error) {
		client := newClient(w, s)
		sessions := make([]session, n)
		for i := range sessions {
			var err error
			if sessions[i], err = follow(client, feeds.Trades(tradeSymbol(i)), nil, addTrade); err != nil {
				return session{}, err
			}
		}
		return session{
			close: func() {
				for _, s := range sessions {
					s.close()
				}
			},
			consume: func(t *tally, events int) error {
				tallies, failures := make([]tally, n), make([]error, n)
				var wg sync.WaitGroup
				for i, s := range sessions {
					wg.Go(func() { failures[i] = s.consume(&tallies[i], events/n) })
				}
				wg.Wait()
				for _, each := range tallies {
					t.events, t.sum = t.events+each.events, t.sum+each.sum
				}
				return errors.Join(failures...)
			},
		}, nil
	}}
}

// latency sends 10,000 frames a second, and times each from its write to the consumer.
func latency(full *workload) error {
	const frames, spacing = 4000, 100 * time.Microsecond
	w := *full
	w.frames, w.events = w.frames[:frames], frames
	wires := make([][]byte, frames)
	for i, frame := range w.frames {
		wires[i] = appendFrame(nil, frame)
	}
	var p50, p99 [2][]time.Duration
	for round := range 2 * *rounds {
		sent, got, done := make([]time.Time, frames), make([]time.Time, frames), make(chan struct{})
		who := round % 2
		_, err := entry{[]contender{library, usual}[who], &w}.run(tally{seen: func(i int) { got[i] = time.Now() }}, func(socket net.Conn) {
			defer close(done)
			for i, start := 0, time.Now(); i < frames; i++ {
				pause(start.Add(time.Duration(i) * spacing))
				sent[i] = time.Now()
				_, _ = socket.Write(wires[i])
			}
		})
		if err != nil {
			return err
		}
		<-done
		delays := make([]time.Duration, frames)
		for i := range delays {
			delays[i] = got[i].Sub(sent[i])
		}
		p50[who], p99[who] = append(p50[who], quantile(delays, 0.5)), append(p99[who], quantile(delays, 0.99))
	}
	for i, q := range [][2][]time.Duration{p50, p99} {
		ours, theirs := quantile(q[0], 0.5), quantile(q[1], 0.5)
		report(fmt.Sprintf("Latency at 10,000 frames a second, %s", []string{"p50", "p99"}[i]),
			fmt.Sprintf("%.1f µs; usual %.1f µs", float64(ours)/1000, float64(theirs)/1000), "no worse", ours <= theirs)
	}
	return nil
}

// pause spins, since a sleep this short would last a millisecond and send the frames in bursts.
func pause(until time.Time) {
	for time.Now().Before(until) {
		continue
	}
}

func quantile(values []time.Duration, q float64) time.Duration {
	slices.Sort(values)
	return values[int(q*float64(len(values)))]
}

// idleMemory counts heap and stacks, those of the server's end included.
func idleMemory() error {
	const n = 200
	ctx, cancel := context.WithTimeout(context.Background(), runLimit)
	defer cancel()
	inUse := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc+m.StackInuse) / 1024
	}
	for _, w := range []*workload{{name: "An idle connection", shape: oraclePrices}, {name: "An idle subscription (candles)", shape: edgexTickers}} {
		s := newServer(w)
		defer s.Close()
		client := newClient(w, s)
		defer client.Close()
		before := inUse()
		for i := range n {
			var err error
			if symbol := strconv.Itoa(30000100 + i); w.shape == oraclePrices {
				_, err = stream.Subscribe(ctx, client, feeds.Tickers(symbol), nil) // each asset has its own socket
			} else {
				_, err = stream.Subscribe(ctx, client, feeds.Candles(symbol), nil)
			}
			if err != nil {
				return err
			}
		}
		each := (inUse() - before) / n
		report(w.name, fmt.Sprintf("%.0f KiB", each), "at most 256", each <= 256)
	}
	return nil
}

// commandLine runs "pricewatch watch" into a pipe whose reader counts the lines.
func commandLine() error {
	folder, err := os.MkdirTemp("", "pricewatch-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	binary := filepath.Join(folder, "pricewatch.exe")
	if out, err := exec.CommandContext(context.Background(), "go", "-C", "../..", "build", "-o", binary, "./cmd/pricewatch").CombinedOutput(); err != nil {
		return fmt.Errorf("building the command: %w: %s", err, out)
	}
	command := contender{"pricewatch watch", func(_ *workload, s *server) (session, error) {
		ctx, cancel := context.WithTimeout(context.Background(), runLimit)
		cmd := exec.CommandContext(ctx, binary, "watch", "spiral", "trades:"+tradeSymbol(0), "--url", s.socketURL())
		cmd.Env = []string{} // no credentials
		pipe, err := cmd.StdoutPipe()
		if err == nil {
			err = cmd.Start()
		}
		return session{close: func() { cancel(); _ = cmd.Wait() }, consume: func(t *tally, events int) error { return countLines(pipe, t, events) }}, err
	}}
	w := tradesWorkload(300000, 1)
	r, err := race(*rounds, entry{library, w}, entry{command, w})
	if err == nil {
		ratio := r[0].perFrame / r[1].perFrame
		report("`watch` to a pipe against the library, trades", fmt.Sprintf("%.2f of its throughput (%.2f and %.2f µs)", ratio, r[1].perFrame/1000, r[0].perFrame/1000),
			"at least 0.5", ratio >= 0.5)
	}
	return err
}

func countLines(r io.Reader, t *tally, lines int) error {
	for buffer := make([]byte, 64<<10); t.events < lines; {
		n, err := r.Read(buffer)
		if err != nil {
			return err
		}
		t.events += bytes.Count(buffer[:n], []byte("\n"))
	}
	return nil
}
