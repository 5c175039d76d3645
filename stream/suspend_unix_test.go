//go:build unix

package stream_test

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

const (
	suspendedURL = "PRICEWATCH_TEST_SUSPENDED_URL"
	// suspension is well over three of the child's heartbeats.
	suspension         = 2 * time.Second
	suspendedHeartbeat = 300 * time.Millisecond
)

// printQuotes is the child process. It prints each quote until it is killed.
func printQuotes(t *testing.T, address string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	client := stream.New(describe(ts.Binance, address, nil, stream.Network{}), &stream.Options{
		Heartbeat: suspendedHeartbeat, SendInterval: time.Nanosecond, Backoff: reconnect.Policy{Initial: time.Millisecond},
	})
	context.AfterFunc(ctx, func() { _ = client.Close() })
	sub, err := stream.Subscribe(ctx, client, feeds.Quotes(symbols[ts.Binance][0]), &everyEvent)
	if err != nil {
		t.Fatal(err)
	}
	for quote := range sub.C {
		fmt.Printf("%s\n", feeds.AppendJSON(nil, quote))
	}
}

func TestASuspendedProcessDoesNotPassOldDataAsNew(t *testing.T) {
	if address := os.Getenv(suspendedURL); address != "" {
		printQuotes(t, address)
		return
	}
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	var printed transcript
	child := exec.CommandContext(r.ctx, os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), suspendedURL+"="+r.fake.URL)
	stdout, err := child.StdoutPipe()
	r.must(err)
	r.must(child.Start())
	printed.wg.Go(func() {
		lines := bufio.NewScanner(stdout)
		for lines.Scan() {
			if e, err := feeds.ParseEvent(lines.Bytes()); err == nil {
				_ = printed.add(e)
			}
		}
	})
	defer func() {
		_ = child.Process.Kill()
		printed.wg.Wait()
		_ = child.Wait()
	}()

	// firstFrom publishes quotes from the number after n, and returns the first that the child prints from n on.
	firstFrom := func(n int) feeds.Event {
		var found feeds.Event
		quotes := &observer{rig: r, kind: feeds.KindQuote}
		quotes.publishUntil("the child prints a quote", r.symbol, n+1, func() bool {
			printed.mu.Lock()
			defer printed.mu.Unlock()
			events := printed.events[feeds.KindQuote]
			i := slices.IndexFunc(events, func(e feeds.Event) bool { return numberIn(e) >= n })
			if i >= 0 {
				found = events[i]
			}
			return i >= 0
		})
		return found
	}
	firstFrom(0)

	const duringPause = 1_000_000
	r.must(child.Process.Signal(syscall.SIGSTOP))
	r.until("the child has stopped", func() bool {
		var status syscall.WaitStatus
		pid, _ := syscall.Wait4(child.Process.Pid, &status, syscall.WUNTRACED|syscall.WNOHANG, nil)
		return pid == child.Process.Pid
	})
	r.push(numberedEvent(feeds.KindQuote, feeds.Header{Symbol: r.symbol}, duringPause))
	r.must(reconnect.Sleep(r.ctx, suspension)) // the pause is the test's input
	r.must(child.Process.Signal(syscall.SIGCONT))

	if e := firstFrom(duringPause); numberIn(e) == duringPause || cause(e) != feeds.CauseReconnect {
		t.Errorf("got %s, want a quote from after the pause, with a gap", feeds.AppendJSON(nil, e))
	}
}
