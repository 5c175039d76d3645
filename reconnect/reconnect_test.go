package reconnect_test

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pricewatch/pricewatch/reconnect"
)

func TestWaitsGoOnForDaysWithJitterAndWithinBounds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, seen := reconnect.New(reconnect.Policy{}), map[time.Duration]bool{}
		for started, n := time.Now(), 0; time.Since(started) < 72*time.Hour; n++ {
			wait := b.Next(0)
			if seen[wait] = true; wait < 125*time.Millisecond || wait > 30*time.Second || n > 10 && wait < 10*time.Second {
				t.Fatalf("wait %d is %v", n, wait)
			}
			if err := reconnect.Sleep(t.Context(), wait); err != nil {
				t.Fatal(err)
			}
		}
		if len(seen) < 1000 {
			t.Errorf("only %d different waits", len(seen))
		}
		if short, healthy := b.Next(29*time.Second), b.Next(30*time.Second); short < 10*time.Second || healthy > 375*time.Millisecond {
			t.Errorf("after a short uptime %v, and after a healthy one %v", short, healthy)
		}
	})
}

func TestRetryAfter(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"120": 2 * time.Minute, " 1.5 ": 1500 * time.Millisecond, "Mon, 02 Jan 2006 15:04:35 GMT": 30 * time.Second,
		"": 0, "soon": 0, "-5": 0, "NaN": 0, "Mon, 02 Jan 2006 15:00:00 GMT": 0, "99999999999999999999": 72 * time.Hour,
	} {
		if got := reconnect.RetryAfter(http.Header{"Retry-After": {value}, "Date": {"Mon, 02 Jan 2006 15:04:05 GMT"}}); got != want {
			t.Errorf("%q gave %v, want %v", value, got, want)
		}
	}
}

func Example() {
	waits := reconnect.New(reconnect.Policy{Initial: time.Second})
	for _, err := range []error{errors.New("connection reset"), reconnect.Permanent(errors.New("account closed"))} {
		if reconnect.IsPermanent(err) {
			fmt.Println("giving up:", err)
			return
		}
		fmt.Println("waiting before the next try:", waits.Next(0) > 0)
	}
	// Output:
	// waiting before the next try: true
	// giving up: account closed
}
