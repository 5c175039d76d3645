package stream_test

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

const (
	edgeXKeyError = `{"type":"error","content":{"code":"INVALID_API_KEY","msg":"invalid api key"}}`
	regionalBlock = `{"code":0,"msg":"Service unavailable from a restricted location."}`
)

func TestAWebPageWith403IsAnOutageOnceTheKeysHaveWorked(t *testing.T) {
	each(t, []ts.Venue{ts.Oracle, ts.EdgeX, ts.EdgeXV1}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		var pagesLeft atomic.Int32
		newStage(r, staging{intercept: func(w http.ResponseWriter, request *http.Request) bool {
			if !isUpgrade(request) || pagesLeft.Load() <= 0 {
				return false
			}
			pagesLeft.Add(-1)
			w.Header().Set("Content-Type", "text/html")
			w.WriteHeader(http.StatusForbidden)
			fmt.Fprint(w, "<html><body><h1>403 Forbidden</h1>Request blocked.</body></html>")
			return true
		}})
		p := r.probe()
		p.roundTrip(1)
		pagesLeft.Store(12) // twice the tries that refused credentials get
		r.fake.Inject(ts.Drop)
		r.until("it is back", func() bool {
			if err := p.state().Err; errors.Is(err, auth.ErrRefused) {
				t.Fatalf("the credentials are blamed: %v", err)
			}
			return r.fake.Stats().Subscriptions == 1
		})
		p.roundTrip(2, feeds.CauseReconnect)
	})
}

func TestAnAuthErrorInMidStreamLeadsToANewLogin(t *testing.T) {
	frames := map[ts.Venue]string{
		ts.Spiral: `{"event":"error","data":{"code":401,"message":"the session has expired"}}`,
		ts.EdgeX:  edgeXKeyError, ts.EdgeXV1: edgeXKeyError,
	}
	each(t, []ts.Venue{ts.Spiral, ts.EdgeX, ts.EdgeXV1}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		p := r.probe()
		p.roundTrip(1)
		before := r.fake.Stats()
		r.fake.Inject(ts.Mute)
		r.fake.PushFrame([]byte(frames[v]))
		r.until("it has logged in again", func() bool { return r.fake.Stats().Signatures > before.Signatures })
		r.await(func(s ts.Stats) bool {
			return s.Subscribes > before.Subscribes && s.Subscriptions == before.Subscriptions
		})
		p.roundTrip(2, feeds.CauseReconnect)
	})
}

func TestAnErrorAboutTheKeyAfterTheUpgradeFailsSubscribe(t *testing.T) {
	each(t, edgeXVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		newStage(r, staging{sockets: true, greeting: []string{`{"type":"connected","sid":"1"}`, edgeXKeyError}})
		if _, err := stream.Subscribe(r.ctx, r.client, feeds.Orders(), nil); !errors.Is(err, auth.ErrRefused) || r.ctx.Err() != nil {
			t.Errorf("orders: got %v, want the credentials refused", err)
		}
		// Fills wait for no snapshot, so their Subscribe may return before the error comes.
		if err := finalError(r, feeds.Fills()); !errors.Is(err, auth.ErrRefused) || r.ctx.Err() != nil {
			t.Errorf("fills: got %v, want the credentials refused", err)
		}
	})
}

// finalError returns why a topic failed, in Subscribe or after it.
func finalError[E feeds.EventType](r *rig, topic feeds.Topic[E]) error {
	r.Helper()
	sub, err := stream.Subscribe(r.ctx, r.client, topic, nil)
	if err != nil {
		return err
	}
	return ended(r, sub)
}

func expectRegionalBlock(r *rig, err error) {
	r.Helper()
	if !errors.Is(err, feeds.ErrRefused) || r.ctx.Err() != nil {
		r.Fatalf("got %v, want a final refusal", err)
	}
	for _, pattern := range []string{`(?i)region`, `binance\.(vision|us)`} {
		if !regexp.MustCompile(pattern).MatchString(err.Error()) {
			r.Errorf("%q does not match %s", err, pattern)
		}
	}
}

// blockUpgrades answers each upgrade after the first few with 451, and counts them all.
func blockUpgrades(r *rig, allowed int32) *atomic.Int32 {
	dials := new(atomic.Int32)
	newStage(r, staging{intercept: func(w http.ResponseWriter, request *http.Request) bool {
		if !isUpgrade(request) {
			return false
		}
		dial := dials.Add(1)
		if dial > allowed {
			http.Error(w, regionalBlock, http.StatusUnavailableForLegalReasons)
		}
		return dial > allowed
	}})
	return dials
}

func TestARegionalBlockOfTheFirstUpgradeIsFinalAndNamed(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	dials := blockUpgrades(r, 0)
	_, err := stream.Subscribe(r.ctx, r.client, feeds.Trades(r.symbol), nil)
	expectRegionalBlock(r, err)
	if got := dials.Load(); got != 1 {
		t.Errorf("%d dials, want 1", got)
	}
}

func TestARegionalBlockOfALaterUpgradeIsFinalAfterFiveMoreTries(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	dials := blockUpgrades(r, 1)
	p := r.probe()
	r.fake.Inject(ts.Drop)
	expectRegionalBlock(r, p.ended())
	if refused := dials.Load() - 1; refused != 6 {
		t.Errorf("%d dials were refused, want 6", refused)
	}
}

func TestARegionalBlockOfEverySnapshotIsFinalAndNamed(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	r.fake.SetReply(binanceDepthPath, http.StatusUnavailableForLegalReasons, regionalBlock)
	expectRegionalBlock(r, finalError(r, feeds.Books(r.symbol)))
}

func TestARefusedSnapshotLeavesTheRawFramesOfItsChannel(t *testing.T) {
	r := newRig(t, ts.Binance, setup{})
	r.fake.SetReply("/api/v3/depth", http.StatusNotFound, "no such page")
	raw := subscribe(r, feeds.RawFrames("btcusdt@depth@100ms"), nil)
	if err := finalError(r, feeds.Books("BTCUSDT")); !errors.Is(err, feeds.ErrRefused) {
		t.Errorf("the book ended with %v", err)
	}
	r.fake.Step(1)
	next(r, raw)
}

func TestARateLimitWhoseBodyIsCutOffKeepsItsClassAndItsWait(t *testing.T) {
	t.Parallel()
	for name, stalls := range map[string]bool{"the server hangs up": false, "the rest never comes": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, ts.Binance, setup{})
			var limited atomic.Bool
			cutOff := func(w http.ResponseWriter, request *http.Request) bool {
				if !isUpgrade(request) || !limited.Load() {
					return false
				}
				w.Header().Set("Retry-After", "120")
				w.Header().Set("Content-Length", "100")
				w.WriteHeader(http.StatusTooManyRequests)
				fmt.Fprint(w, `{"code":-10`)
				_ = http.NewResponseController(w).Flush()
				if stalls {
					<-request.Context().Done()
				}
				return true
			}
			newStage(r, staging{intercept: cutOff, client: stream.Options{Timeout: time.Second}})
			p := r.probe()
			limited.Store(true)
			r.fake.Inject(ts.Drop)
			var refusal *feeds.VenueError
			r.until("the state has the refusal", func() bool {
				refusal, _ = errors.AsType[*feeds.VenueError](p.state().Err)
				return refusal != nil && refusal.Status == http.StatusTooManyRequests
			})
			if !errors.Is(refusal, feeds.ErrRateLimited) || refusal.RetryAfter != 2*time.Minute {
				t.Errorf("got %v, with a wait of %v", refusal, refusal.RetryAfter)
			}
		})
	}
}
