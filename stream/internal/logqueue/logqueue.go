// Package logqueue passes log records to the user's logger on a goroutine of its
// own, so that a logger that blocks, or calls back, holds up nothing else.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// maxWaiting bounds the queue. Later records are dropped, and counted in a warning.
const maxWaiting = 1024

// Queue is safe for concurrent use. It has a goroutine only while records wait.
type Queue struct {
	handler slog.Handler // nil to discard

	mu      sync.Mutex // guards the fields below
	waiting []slog.Record
	dropped int
	drained chan struct{} // closed when the goroutine ends; nil while there is none
}

// New returns a Queue in front of handler, which may be nil.
func New(handler slog.Handler) *Queue { return &Queue{handler: handler} }

// Info queues a record.
func (q *Queue) Info(message string, attrs ...slog.Attr) { q.add(slog.LevelInfo, message, attrs) }

// Warn queues a record.
func (q *Queue) Warn(message string, attrs ...slog.Attr) { q.add(slog.LevelWarn, message, attrs) }

// Error queues a record.
func (q *Queue) Error(message string, attrs ...slog.Attr) { q.add(slog.LevelError, message, attrs) }

// Err is the attribute for an error.
func Err(err error) slog.Attr { return slog.Any("err", err) }

func (q *Queue) add(level slog.Level, message string, attrs []slog.Attr) {
	if q.handler == nil {
		return
	}
	record := slog.NewRecord(time.Now(), level, message, 0)
	record.AddAttrs(attrs...)
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == maxWaiting {
		q.dropped++
		return
	}
	q.waiting = append(q.waiting, record)
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
}

func (q *Queue) drain() {
	ctx := context.Background()
	for records := q.take(); records != nil; records = q.take() {
		for _, record := range records {
			if q.handler.Enabled(ctx, record.Level) {
				_ = q.handler.Handle(ctx, record) // as slog.Logger does
			}
		}
	}
}

// take returns what waits. If nothing does, the goroutine must end.
func (q *Queue) take() []slog.Record {
	q.mu.Lock()
	defer q.mu.Unlock()
	records := q.waiting
	if q.dropped > 0 {
		notice := slog.NewRecord(time.Now(), slog.LevelWarn, "the log fell behind", 0)
		notice.AddAttrs(slog.Int("dropped", q.dropped))
		records = append(records, notice)
	}
	q.waiting, q.dropped = nil, 0
	if records == nil {
		close(q.drained)
		q.drained = nil
	}
	return records
}

// Flush waits until the queue is empty, or for limit.
func (q *Queue) Flush(limit time.Duration) {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	if drained == nil {
		return
	}
	select {
	case <-drained:
	case <-time.After(limit):
	}
}
