// Package budget keeps a venue's REST allowance, and the pauses that it asks for.
package budget

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
)

// Budget is safe for concurrent use.
type Budget struct {
	perMinute int
	limiter   *rate.Limiter
	// Only the holder of turn has a reservation, so a cancelled wait costs nothing.
	turn chan struct{}

	mu        sync.Mutex // guards notBefore
	notBefore time.Time
}

// New allows a cost of perMinute in a minute, or any cost if that is not positive.
func New(perMinute int) *Budget {
	b := &Budget{perMinute: perMinute, limiter: rate.NewLimiter(rate.Inf, 0), turn: make(chan struct{}, 1)}
	if perMinute > 0 {
		b.limiter = rate.NewLimiter(rate.Limit(perMinute)/60, perMinute)
	}
	return b
}

// Spend waits until a request of the given cost may start.
func (b *Budget) Spend(ctx context.Context, cost int) error {
	if cost > 0 {
		if err := b.take(ctx, cost); err != nil {
			return err
		}
	}
	return b.awaitPause(ctx)
}

func (b *Budget) awaitPause(ctx context.Context) error {
	for wait := time.Until(b.NotBefore()); wait > 0; wait = time.Until(b.NotBefore()) {
		if err := reconnect.Sleep(ctx, wait); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (b *Budget) take(ctx context.Context, cost int) error {
	select {
	case b.turn <- struct{}{}:
		defer func() { <-b.turn }()
		// Requests that were paid for during a pause would all start at its end.
		if err := b.awaitPause(ctx); err != nil {
			return err
		}
		return b.limiter.WaitN(ctx, min(cost, b.limiter.Burst()))
	case <-ctx.Done():
		return ctx.Err()
	}
}

// SpendSpare pays for a request that can wait, if half of the allowance is left after it.
// It refuses during a pause.
func (b *Budget) SpendSpare(cost int) bool {
	if time.Now().Before(b.NotBefore()) {
		return false
	}
	if b.perMinute <= 0 {
		return true
	}
	spare := b.limiter.Tokens() >= float64(b.perMinute/2+cost)
	return spare && b.limiter.AllowN(time.Now(), cost)
}

// HoldOff returns the wait after err, which is at least backoff. If err asks for
// a pause, no dial or request should start before that wait is over.
func (b *Budget) HoldOff(err error, backoff time.Duration) time.Duration {
	e, ok := errors.AsType[*feeds.VenueError](err)
	if !ok {
		return backoff
	}
	overloaded := errors.Is(e, feeds.ErrRateLimited) || e.Status == http.StatusServiceUnavailable
	if !overloaded && e.RetryAfter <= 0 {
		return backoff
	}
	wait := max(backoff, e.RetryAfter)
	until := time.Now().Add(wait)
	b.mu.Lock()
	defer b.mu.Unlock()
	if until.After(b.notBefore) {
		b.notBefore = until
	}
	return wait
}

// NotBefore returns the end of the latest pause.
func (b *Budget) NotBefore() time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.notBefore
}
