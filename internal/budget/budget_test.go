package budget

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

func expectWait(t *testing.T, b *Budget, cost int, want time.Duration) {
	t.Helper()
	began := time.Now()
	if err := b.Spend(t.Context(), cost); err != nil {
		t.Fatal(err)
	}
	if got := time.Since(began).Round(time.Millisecond); got != want {
		t.Errorf("a cost of %d waited %v, want %v", cost, got, want)
	}
}

func limited(retryAfter time.Duration) error {
	return fmt.Errorf("snapshot: %w", &feeds.VenueError{Err: feeds.ErrRateLimited, RetryAfter: retryAfter})
}

func TestARequestWaitsOnceTheAllowanceIsSpent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(60)
		expectWait(t, b, 60, 0)
		expectWait(t, b, 0, 0)
		expectWait(t, b, 60, time.Minute)
		expectWait(t, b, 1000, time.Minute)
	})
}

func TestWithNoAllowanceNothingWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(0)
		expectWait(t, b, 1000, 0)
		allowed := b.SpendSpare(1000)
		if !allowed {
			t.Error("a spare request was refused")
		}
	})
}

func TestCancelledWaitsCostNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(60)
		expectWait(t, b, 60, 0)
		ctx, cancel := context.WithCancel(t.Context())
		const waiters = 20
		errs := make(chan error)
		for range waiters {
			go func() { errs <- b.Spend(ctx, 60) }()
		}
		synctest.Wait()
		cancel()
		for range waiters {
			if err := <-errs; !errors.Is(err, context.Canceled) {
				t.Errorf("got %v", err)
			}
		}
		expectWait(t, b, 60, time.Minute)
	})
}

func TestSpareRequestsLeaveHalfOfTheAllowance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(100)
		half := b.SpendSpare(50)
		more := b.SpendSpare(1)
		if !half || more {
			t.Error("spare requests did not get exactly half")
		}
		expectWait(t, b, 50, 0)
	})
}

func TestOnlySomeErrorsPauseTheWholeVenue(t *testing.T) {
	const backoff = time.Second
	other := errors.New("other")
	for _, c := range []struct {
		err   error
		pause time.Duration
	}{
		{other, 0},
		{&feeds.VenueError{Err: other, Status: http.StatusNotFound}, 0},
		{&feeds.VenueError{Err: other, Status: http.StatusServiceUnavailable}, backoff},
		{&feeds.VenueError{Err: other, RetryAfter: time.Minute}, time.Minute},
		{limited(0), backoff},
		{limited(time.Minute), time.Minute},
	} {
		synctest.Test(t, func(t *testing.T) {
			b := New(0)
			if got := b.HoldOff(c.err, backoff); got != max(backoff, c.pause) {
				t.Errorf("%v gives a wait of %v", c.err, got)
			}
			expectWait(t, b, 0, c.pause)
		})
	}
}

func TestAPauseCanGrowDuringAWaitButNotShrink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(0)
		b.HoldOff(limited(10*time.Second), 0)
		time.AfterFunc(5*time.Second, func() {
			b.HoldOff(limited(time.Minute), 0)
			b.HoldOff(limited(time.Second), 0)
		})
		expectWait(t, b, 1, 65*time.Second)
	})
}

func TestRequestsThatWaitOutAPauseDoNotAllStartAtItsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(60)
		b.HoldOff(limited(10*time.Minute), 0)
		starts := make(chan time.Time)
		for range 2 {
			go func() {
				_ = b.Spend(t.Context(), 60)
				starts <- time.Now()
			}()
		}
		first, second := <-starts, <-starts
		if apart := second.Sub(first).Round(time.Millisecond); apart != time.Minute {
			t.Errorf("two whole allowances were spent %v apart", apart)
		}
	})
}

func TestASpareRequestIsRefusedDuringAPause(t *testing.T) {
	for _, perMinute := range []int{0, 100} {
		b := New(perMinute)
		b.HoldOff(limited(time.Hour), 0)
		allowed := b.SpendSpare(1)
		if allowed {
			t.Errorf("it was allowed, at %d a minute", perMinute)
		}
	}
}
