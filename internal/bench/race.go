package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"runtime"
	"slices"
	"time"
)

// result is one run of one contender.
type result struct {
	perFrame float64 // nanoseconds
	allocs   float64 // per event, in the whole process
	sum      uint64
}

// entry is a contender on a workload.
type entry struct {
	contender
	workload *workload
}

// run times a workload from the server's first byte to the consumer's last event.
func (e entry) run(t tally, send func(net.Conn)) (result, error) {
	w := e.workload
	s := newServer(w)
	defer s.Close()
	session, err := e.start(w, s)
	if err != nil {
		return result{}, fmt.Errorf("%s on %s: %w", e.name, w.name, err)
	}
	defer session.close()
	var socket net.Conn
	select {
	case socket = <-s.sockets:
	case <-time.After(runLimit):
		return result{}, errors.New(e.name + " never subscribed")
	}
	if send == nil {
		send = func(socket net.Conn) { _, _ = socket.Write(w.wire) }
	}
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	started := time.Now()
	go send(socket)
	err = session.consume(&t, w.events)
	elapsed := time.Since(started)
	runtime.ReadMemStats(&after)
	if err == nil && t.events != w.events {
		err = fmt.Errorf("it got %d events of %d", t.events, w.events)
	}
	if err != nil {
		return result{}, fmt.Errorf("%s on %s: %w", e.name, w.name, err)
	}
	return result{float64(elapsed) / float64(len(w.frames)), float64(after.Mallocs-before.Mallocs) / float64(w.events), t.sum}, nil
}

// race runs the entries in turn, round after round, and returns each one's median run.
func race(rounds int, entries ...entry) ([]result, error) {
	runs := make([][]result, len(entries))
	for round := range rounds {
		for n := range entries {
			i := (n + round) % len(entries)
			r, err := entries[i].run(tally{}, nil)
			if err != nil {
				return nil, err
			}
			if len(runs[i]) > 0 && r.sum != runs[i][0].sum {
				return nil, fmt.Errorf("%s gave another checksum in round %d", entries[i].name, round+1)
			}
			runs[i] = append(runs[i], r)
		}
	}
	medians := make([]result, len(entries))
	for i, r := range runs {
		slices.SortFunc(r, func(a, b result) int { return cmp.Compare(a.perFrame, b.perFrame) })
		medians[i] = r[len(r)/2]
	}
	return medians, nil
}

// verify checks, in a run that is not timed, that the entries decode the same values.
func verify(entries ...entry) error {
	var want uint64
	for i, e := range entries {
		r, err := e.run(tally{values: true}, nil)
		if err != nil {
			return err
		}
		if i == 0 {
			want = r.sum
		} else if r.sum != want {
			return fmt.Errorf("%s and %s decode %s differently", entries[0].name, e.name, e.workload.name)
		}
	}
	return nil
}
