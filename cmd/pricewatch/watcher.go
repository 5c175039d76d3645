package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

const (
	// maxBatch bounds the lines of one write, when more events are already waiting.
	maxBatch = 128 << 10
	// signalGrace is how long a signal waits for a pipe that is not being read.
	signalGrace = time.Second
)

// source is a venue and what to watch on it.
type source struct {
	venue  venue
	topics []topic
}

// watcher runs subscriptions into an output.
type watcher struct {
	*output
	options        stream.SubscribeOptions
	untilConfirmed bool                         // no events are wanted
	confirmed      atomic.Bool                  // some subscription was
	failure        atomic.Pointer[error]        // the first reason that one ended
	lastState      atomic.Pointer[stream.State] // of the last one to end, from just before it was closed
}

// watch runs until the flags, a signal or a failure end it. beside, if set, runs meanwhile.
func (a *app) watch(parent context.Context, flags watchFlags, sources []source, beside func(context.Context)) error {
	out, ctx, err := a.open(parent, flags.outputFlags)
	if err != nil {
		return err
	}
	w := &watcher{output: out, options: stream.SubscribeOptions{StaleAfter: flags.staleAfter}}
	if out.board == nil {
		w.options.Overflow = stream.Block
	}
	clients := map[string]*stream.Client{}
	start, err := w.serveMetrics(flags.metrics, clients)
	if err == nil {
		flags.client.Recorder, err = w.startRecording(ctx, flags.record)
	}
	if err != nil {
		return out.close(err)
	}
	flags.client.Logger = a.log
	for _, s := range sources {
		clients[s.venue.Spec().Name] = stream.New(s.venue, &flags.client)
	}
	start()

	var wg sync.WaitGroup
	for _, s := range sources {
		for _, t := range s.topics {
			wg.Go(func() {
				if err := t.follow(ctx, w, clients[t.venue], t); err != nil {
					w.failure.CompareAndSwap(nil, &err)
					out.stop(suggestSymbol(ctx, s.venue, t, err))
				}
			})
		}
	}
	if beside != nil {
		wg.Go(func() { beside(ctx) })
	}
	a.handOverOnSignal(ctx, clients)
	printed := make(chan struct{})
	go func() { wg.Wait(); close(printed) }()
	select {
	case <-printed:
	case <-parent.Done():
		select {
		case <-printed:
		case <-time.After(signalGrace):
		}
	}
	for _, c := range clients {
		_ = c.Close()
	}
	if parent.Err() != nil {
		return out.close(context.Canceled)
	}
	return out.close(w.ending(context.Cause(ctx)))
}

// ending turns a run whose time ran out before it ever connected into a failure.
func (w *watcher) ending(cause error) error {
	if failure := w.failure.Load(); failure != nil && errors.Is(cause, errEnough) && !w.confirmed.Load() {
		return fmt.Errorf("never connected; run \"pricewatch doctor\" to see why: %w", *failure)
	}
	return cause
}

// handOverOnSignal serves requests for new connections until ctx ends.
func (a *app) handOverOnSignal(ctx context.Context, clients map[string]*stream.Client) {
	requests := make(chan os.Signal, 1)
	notifyHandover(requests)
	defer signal.Stop(requests)
	for {
		select {
		case <-ctx.Done():
			return
		case <-requests:
			for _, c := range clients {
				_ = c.Handover(ctx) // the client logs the outcome
			}
		}
	}
}

func (w *watcher) startRecording(ctx context.Context, path string) (*stream.Recorder, error) {
	if path == "" {
		return nil, nil
	}
	recorder, err := stream.CreateRecording(path)
	if err != nil {
		return nil, usagef("--record: %w", err)
	}
	w.closers = append(w.closers, recorder.Close)
	go func() {
		select {
		case <-recorder.Failed():
			w.stop(errors.New("--record failed, so the file is incomplete"))
		case <-ctx.Done():
		}
	}()
	return recorder, nil
}

// follow prints one topic until its subscription ends.
func follow[E feeds.EventType](ctx context.Context, w *watcher, client *stream.Client, t topic) error {
	topic := feeds.Topic[E]{Symbols: t.symbols, Depth: t.depth, Interval: t.interval}
	row := w.row(t.venue + " " + topic.String())
	sub, err := stream.Subscribe(ctx, client, topic, &w.options)
	if err != nil {
		return err
	}
	closeSub := sync.OnceFunc(func() {
		state := sub.State()
		w.lastState.Store(&state)
		_ = sub.Close()
	})
	defer closeSub()
	defer context.AfterFunc(ctx, closeSub)()
	w.confirmed.Store(true)
	if row != nil {
		row.Follow(sub.State)
		row.FollowSymbols(sub.StateOf)
	}
	if w.untilConfirmed {
		return errEnough
	}
	var lines []byte
	for e := range sub.C {
		ok, last := w.admit()
		if ok {
			lines = emit(w.output, lines, row, e)
		}
		if ok && !last && len(sub.C) > 0 && len(lines) < maxBatch {
			continue
		}
		if err := w.write(lines); err != nil {
			return err
		}
		if lines = lines[:0]; last {
			return errEnough
		} else if !ok {
			return nil
		}
	}
	return sub.Err()
}
