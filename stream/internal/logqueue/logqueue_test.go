package logqueue

import (
	"errors"
	"io"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// writer collects lines, and calls before ahead of each.
type writer struct {
	before func()
	lines  []string
}

func (w *writer) Write(p []byte) (int, error) {
	w.before()
	_, line, _ := strings.Cut(strings.TrimSpace(string(p)), " level=")
	w.lines = append(w.lines, line)
	return len(p), nil
}

func newQueue(w io.Writer, level slog.Level) *Queue {
	return New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
}

func TestRecordsThatAreEnabledComeInOrder(t *testing.T) {
	w := &writer{before: func() {}}
	q := newQueue(w, slog.LevelWarn)
	q.Warn("one", Err(errors.New("boom")))
	q.Info("two")
	q.Flush(time.Minute)
	q.Error("three")
	q.Flush(time.Minute)
	if want := []string{"WARN msg=one err=boom", "ERROR msg=three"}; !slices.Equal(w.lines, want) {
		t.Errorf("got %q, want %q", w.lines, want)
	}
}

func TestABlockedLoggerHoldsUpNobodyAndIsToldWhatItMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unblock := make(chan struct{})
		w := &writer{before: func() { <-unblock }}
		q := newQueue(w, slog.LevelInfo)
		q.Info("first")
		synctest.Wait()
		for range maxWaiting + 5 {
			q.Info("more")
		}
		began := time.Now()
		q.Flush(time.Second)
		if waited := time.Since(began); waited != time.Second {
			t.Errorf("Flush waited %v, want its limit", waited)
		}
		close(unblock)
		q.Flush(time.Second)
		last := w.lines[len(w.lines)-1]
		if len(w.lines) != maxWaiting+2 || last != `WARN msg="the log fell behind" dropped=5` {
			t.Errorf("got %d lines, ending in %s", len(w.lines), last)
		}
	})
}

func TestALoggerMayLog(t *testing.T) {
	w := &writer{}
	q := newQueue(w, slog.LevelInfo)
	w.before = func() {
		if len(w.lines) == 0 {
			q.Info("inner")
		}
	}
	q.Info("outer")
	q.Flush(time.Minute)
	if want := []string{"INFO msg=outer", "INFO msg=inner"}; !slices.Equal(w.lines, want) {
		t.Errorf("got %q, want %q", w.lines, want)
	}
}

func TestWithNoLoggerNothingIsDone(t *testing.T) {
	q := New(nil)
	q.Error("lost")
	if len(q.waiting) > 0 || q.drained != nil {
		t.Error("a record was queued")
	}
}
