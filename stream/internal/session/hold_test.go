package session

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// blockListener notes whether a connection is blocked.
type blockListener struct {
	Listener
	blocked bool
}

func (l *blockListener) Block(_ int, blocked bool) { l.blocked = blocked }

// blockedBy reports whether a reader that waits and reads in turn, ten times over, counts as blocked.
func blockedBy(wait, read time.Duration) bool {
	listener := new(blockListener)
	c := &Conn{env: &env{Config: Config{Lock: new(sync.Mutex), Listener: listener}}}
	for range 10 {
		c.Hold(func(context.Context) { <-time.After(wait) })
		<-time.After(read)
	}
	return listener.blocked
}

func TestShortWaitsAddUpUnlessTheReaderCatchesUpBetweenThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if !blockedBy(blockedAfter/4, blockedAfter/100) {
			t.Error("a reader that nearly always waits is not blocked")
		}
		if blockedBy(blockedAfter/4, blockedAfter/2) {
			t.Error("a reader that mostly reads is blocked")
		}
	})
}
