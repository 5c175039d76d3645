// Package relay publishes events to NATS JetStream, in order, and flags any that it loses.
package relay

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
)

const (
	// MaxEvents and maxBytes bound what waits for a broker that is down.
	MaxEvents = 1 << 16
	maxBytes  = 64 << 20

	batchSize  = 256
	ackTimeout = 5 * time.Second
)

// Relay is safe for concurrent use.
type Relay struct {
	nc     *nats.Conn
	js     jetstream.JetStream
	log    *slog.Logger
	limit  int
	wake   chan struct{}
	cancel context.CancelFunc
	done   chan struct{}

	// Owned by run.
	started  map[string]bool      // subjects that this relay has published on
	rejected map[string]feeds.Gap // what was too large, by subject

	mu      sync.Mutex // guards the fields below
	queue   []*message
	bytes   int
	lost    map[string]feeds.Gap // what did not fit the queue, by subject
	books   map[string]*feeds.OrderBook
	name    string // with serial, the id of an event that has none, so that a retry is no repeat
	serial  uint64
	closing bool
}

type message struct {
	subject, id string
	event       feeds.Event
	data        []byte
	size        int
}

// Dial starts a relay that buffers up to limit events. The broker need not be up yet.
func Dial(address string, limit int, log *slog.Logger) (*Relay, error) {
	nc, err := nats.Connect(address, nats.Name("pricewatch"), nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1),
		nats.ReconnectWait(250*time.Millisecond), nats.ReconnectBufSize(-1), nats.IgnoreAuthErrorAbort(),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("NATS", "err", err) }))
	if _, ok := errors.AsType[*url.Error](err); ok {
		return nil, errors.New("it must look like nats://host:4222") // the URL may hold a password
	} else if err != nil {
		return nil, err
	}
	js, err := jetstream.New(nc, jetstream.WithPublishAsyncTimeout(ackTimeout))
	if err != nil {
		nc.Close()
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	r := &Relay{
		nc: nc, js: js, log: log, limit: limit, wake: make(chan struct{}, 1), cancel: cancel, done: make(chan struct{}), name: rand.Text(),
		started: map[string]bool{}, rejected: map[string]feeds.Gap{}, lost: map[string]feeds.Gap{}, books: map[string]*feeds.OrderBook{},
	}
	go r.run(ctx)
	return r, nil
}

// Publish never waits. When the buffer is full it drops e, and the subject's next event says so.
func (r *Relay) Publish(e feeds.Event) {
	m := &message{subject: subject(e)}
	r.mu.Lock()
	defer r.mu.Unlock()
	delta, isDelta := e.(feeds.Delta)
	if isDelta {
		if r.books[m.subject] == nil {
			r.books[m.subject] = new(feeds.OrderBook)
		}
		_ = r.books[m.subject].Apply(delta) // these have been checked
	}
	gap, owed := r.lost[m.subject]
	if len(r.queue) >= r.limit || r.bytes >= maxBytes {
		if len(r.lost) == 0 {
			r.log.Warn("the NATS buffer is full; dropping events, and flagging the gap")
		}
		r.lost[m.subject] = addGap(addGap(gap, e.Meta().Gap), &feeds.Gap{Cause: feeds.CauseSlowConsumer, Count: 1})
		return
	}
	if owed {
		delete(r.lost, m.subject)
		if isDelta {
			e, _ = r.books[m.subject].Snapshot()
		}
		e = withGap(e, gap)
	}
	r.serial++
	if m.id = fmt.Sprint(r.name, ".", r.serial); identity(e) != "" {
		m.id = m.subject + "." + escape(identity(e))
	}
	m.event, m.data = e, feeds.AppendJSON(nil, e)
	m.size = len(m.data)
	r.queue, r.bytes = append(r.queue, m), r.bytes+m.size
	r.signal()
}

func (r *Relay) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Close publishes what is buffered until ctx ends, and returns an error if any is left.
func (r *Relay) Close(ctx context.Context) error {
	r.mu.Lock()
	r.closing = true
	r.mu.Unlock()
	r.signal()
	defer r.cancel()
	defer context.AfterFunc(ctx, r.cancel)()
	<-r.done
	r.nc.Close()

	r.mu.Lock()
	defer r.mu.Unlock()
	left := uint64(len(r.queue))
	for _, gap := range r.lost {
		left += gap.Count
	}
	if left > 0 {
		return fmt.Errorf("%d events did not reach NATS; check that the broker is up and has JetStream on", left)
	}
	return nil
}

func (r *Relay) run(ctx context.Context) {
	defer close(r.done)
	policy := reconnect.Policy{Initial: 50 * time.Millisecond, Max: time.Second}
	var waits *reconnect.Backoff // set while publishing fails
	for ctx.Err() == nil {
		r.mu.Lock()
		batch, closing := r.queue[:min(len(r.queue), batchSize)], r.closing
		r.mu.Unlock()
		if len(batch) == 0 {
			if closing {
				return
			}
			<-r.wake
			continue
		}
		sent, err := r.send(ctx, batch)
		r.mu.Lock()
		for i := range sent {
			r.bytes, r.queue[i] = r.bytes-r.queue[i].size, nil
		}
		r.queue = r.queue[sent:]
		r.mu.Unlock()

		switch {
		case err == nil && waits != nil:
			r.log.Info("publishing to NATS again")
			waits = nil
		case err != nil:
			if waits == nil {
				r.log.Warn("cannot publish to NATS; buffering", "err", err)
				waits = reconnect.New(policy)
			}
			_ = reconnect.Sleep(ctx, waits.Next(0))
		}
	}
}
