package stream_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// pulse publishes numbered events until the test ends.
func (p *probe) pulse() {
	ctx, cancel := context.WithCancel(p.ctx)
	var wg sync.WaitGroup
	wg.Go(func() {
		for n := 1; reconnect.Sleep(ctx, 2*time.Millisecond) == nil; n++ {
			_ = p.fake.Push(p.event(n))
		}
	})
	p.Cleanup(func() { cancel(); wg.Wait() })
}

func TestSilentTopicTurnsStaleIsRenewedThenGetsANewConnection(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{Silent: true}}})
		p := r.probe(stream.SubscribeOptions{StaleAfter: 40 * time.Millisecond})
		r.await(func(s ts.Stats) bool { return s.Dials >= 2 })
		if state := p.state(); state.Live || !errors.Is(state.Err, stream.ErrSilent) {
			t.Errorf("state is %+v, want stale for silence", state)
		}
		if renewable := v == ts.Spiral || v == ts.Binance; renewable {
			r.until("it was renewed as well", func() bool { return strings.Count(r.logs.String(), "topic is stale") >= 2 })
		}
		r.rules(ts.Rules{})
		p.pulse()
		if e := p.next(); cause(e) != feeds.CauseSilence {
			t.Errorf("the first event has gap %v", e.Meta().Gap)
		}
		r.until("it is live", func() bool { return p.state().Live })
	})
}

func TestRenewingOneSilentTopicSparesTheOthers(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Binance, setup{})
	busy := r.probe()
	busy.pulse()
	subscribe(r, feeds.Trades(r.other), &stream.SubscribeOptions{StaleAfter: 20 * time.Millisecond})
	for n := 1; r.client.Stats().Handovers == 0 || n < 50; n++ {
		busy.expect(n)
	}
}

func TestWatchdogIsOnOnlyForSteadyTopics(t *testing.T) {
	for _, v := range bookVenues {
		route := describe(v, "ws://127.0.0.1:1", nil, stream.Network{}).Route
		for kind, steady := range map[feeds.Kind]bool{feeds.KindTicker: true, feeds.KindBook: true, feeds.KindTrade: false} {
			if r, err := route(feeds.Selector{Kind: kind, Symbol: "1"}); err != nil || r.StaleAfter > 0 != steady {
				t.Errorf("%s %s: stale after %v, %v", v, kind, r.StaleAfter, err)
			}
		}
	}
}

func TestDeadPeerIsNoticedWithTCPStillOpen(t *testing.T) {
	eachAlone(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{client: stream.Options{Heartbeat: 150 * time.Millisecond}})
		p := r.probe()
		r.reconnect(ts.Stall)
		p.roundTrip(1, feeds.CauseReconnect)
		r.logged("not even a pong")
	})
}

func TestHeartbeatsKeepOneConnectionWhileAConsumerIsStalled(t *testing.T) {
	eachAlone(t, bookVenues, func(t *testing.T, v ts.Venue) {
		rules := ts.Rules{PingInterval: 50 * time.Millisecond, IdleLimit: time.Second}
		r := newRig(t, v, setup{fake: ts.Options{Rules: rules}, client: stream.Options{Heartbeat: 300 * time.Millisecond}})
		r.probe(stream.SubscribeOptions{Buffer: 2}).pulse()
		r.until("the idle limit has passed", func() bool {
			return time.Since(r.client.Stats().Subscriptions[0].State.Since) > 1300*time.Millisecond || r.fake.Stats().Dials > 1
		})
		if s := r.fake.Stats(); s.Dials != 1 || s.Violations != 0 || r.client.Stats().Drops == 0 {
			t.Errorf("want one connection and some drops: %+v", s)
		}
	})
}

func TestFiftyReconnectsNeverReuseASignature(t *testing.T) {
	each(t, signedVenues, func(t *testing.T, v ts.Venue) {
		keys := auth.Credentials{ // of its own, since timestamps are unique by key across the process
			Account: "7", Key: auth.NewSecret(fmt.Sprint("key-", time.Now().UnixNano())), Secret: auth.NewSecret("secret-7"),
			Passphrase: auth.NewSecret("phrase-7"), PrivateKey: auth.NewSecret("0x77"),
		}
		r := newRig(t, v, setup{fake: ts.Options{Credentials: keys}})
		p := r.probe()
		for n := range 50 {
			r.reconnect(ts.Drop)
			p.roundTrip(n, feeds.CauseReconnect)
		}
		if s := r.fake.Stats(); s.Signatures != 51 || s.Reused != 0 || s.Refused != 0 {
			t.Errorf("want 51 fresh signatures: %+v", s)
		}
	})
}

func TestRedialSignsAfterTheWait(t *testing.T) {
	r := newRig(t, ts.Oracle, setup{fake: ts.Options{Rules: ts.Rules{ClockWindow: 900 * time.Millisecond}}})
	r.fake.Refuse(ts.Refusal{Times: 1, RetryAfter: time.Second})
	r.probe().roundTrip(1)
	if s := r.fake.Stats(); s.Refused != 0 {
		t.Errorf("a signature aged during the wait: %+v", s)
	}
}

func TestNoSubscribeGoesOutBeforeTheLoginsAck(t *testing.T) {
	each(t, []ts.Venue{ts.Spiral, ts.Fuze}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{LoginDelay: -1}}, client: stream.Options{Timeout: 400 * time.Millisecond}})
		go func() {
			if r.fake.Await(r.ctx, func(s ts.Stats) bool { return s.Dials == 2 }) == nil {
				r.rules(ts.Rules{LoginDelay: 50 * time.Millisecond})
			}
		}()
		r.probe().roundTrip(1)
		r.logged("login was not answered")
		if s := r.fake.Stats(); s.Dials < 2 || s.Violations != 0 {
			t.Errorf("want a redial, and no early subscribe: %+v", s)
		}
	})
}

func TestClockIsCorrectedInBothDirections(t *testing.T) {
	each(t, signedVenues[:4], func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{ClockSkew: 10 * time.Minute}}})
		p := r.probe()
		p.roundTrip(1)
		for _, skew := range []time.Duration{-14 * time.Minute, 0} {
			r.rules(ts.Rules{ClockSkew: skew, UndatedUpgrades: skew == 0})
			r.reconnect(ts.Drop)
			p.roundTrip(2, feeds.CauseReconnect)
			if offset := r.client.Stats().ClockOffset; (offset - skew).Abs() > 3*time.Second {
				t.Errorf("the offset is %v, want %v", offset, skew)
			}
		}

		far := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{ClockSkew: 47 * time.Minute}}})
		_, err := far.tryProbe(far.ctx, stream.SubscribeOptions{})
		if _, named := errors.AsType[*auth.SkewError](err); !named || !strings.Contains(err.Error(), "47m behind") {
			t.Errorf("got %v, want the skew named", err)
		}
	})
}

func TestCredentialsThatWorkedGetAFewMoreTries(t *testing.T) {
	each(t, signedVenues, func(t *testing.T, v ts.Venue) {
		var keys atomic.Pointer[auth.Credentials]
		var asked atomic.Int64
		var r *rig
		r = newRig(t, v, setup{creds: auth.SourceFunc(func(context.Context) (auth.Credentials, error) {
			if asked.Add(1) == 3 { // the new key reaches the source late
				keys.Store(new(r.fake.Keys()))
			}
			return *keys.Load(), nil
		})})
		keys.Store(new(r.fake.Keys()))
		asked.Store(10)
		p := r.probe()
		r.fake.Rotate()
		asked.Store(0)
		r.reconnect(ts.Drop)
		p.roundTrip(1, feeds.CauseReconnect)

		r.fake.Rotate()
		r.fake.Inject(ts.Drop)
		if err := p.ended(); !errors.Is(err, auth.ErrRefused) || r.fake.Stats().Refused != 2+6 || p.state().Live {
			t.Errorf("ended with %v after %d refusals, want 2 and then 6", err, r.fake.Stats().Refused)
		}
	})
}

func TestNoCredentialReachesALogAnErrorOrARecording(t *testing.T) {
	signature := regexp.MustCompile(`[0-9a-f]{40}`)
	each(t, signedVenues, func(t *testing.T, v ts.Venue) {
		keys := auth.Credentials{
			Account: "7", Key: auth.NewSecret("KEY+/&canary"), Secret: auth.NewSecret(`SECRET"canary`),
			Passphrase: auth.NewSecret("PHRASE canary"), PrivateKey: auth.NewSecret("0xca11ab1eca11ab1e"),
		}
		path := filepath.Join(t.TempDir(), "recording")
		recorder, err := stream.CreateRecording(path)
		if err != nil {
			t.Fatal(err)
		}
		r := newRig(t, v, setup{fake: ts.Options{Credentials: keys, Rules: ts.Rules{EchoCredentials: true}}, creds: keys, client: stream.Options{Recorder: recorder}})
		p := r.probe()
		r.fake.PushFrame([]byte(`{"broken": KEY+/&canary`))
		p.roundTrip(1, feeds.CauseUndecodable)
		r.fake.Rotate()
		r.fake.Inject(ts.Drop)
		refusal := p.ended()
		r.must(errors.Join(r.client.Close(), recorder.Close()))
		recorded, err := os.ReadFile(path)
		r.must(err)

		r.must(r.fake.Close())
		ctx, cancel := context.WithTimeout(r.ctx, 50*time.Millisecond)
		defer cancel()
		r.client = stream.New(describe(v, r.fake.URL, keys, stream.Network{}), nil)
		_, dialErr := r.tryProbe(ctx, stream.SubscribeOptions{})

		shown := fmt.Sprintf("%v %+v %#v %v %+v %#v %s %s", refusal, refusal, refusal, dialErr, p.state(), keys, r.logs, recorded)
		if strings.Contains(shown, "canary") || strings.Contains(shown, "ca11ab1e") || signature.MatchString(shown) || !strings.Contains(refusal.Error(), "[redacted]") {
			t.Errorf("want every echo redacted in: %s", shown)
		}
	})
}

func TestRetriesGoOnThroughALongOutage(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		p := r.probe()
		r.fake.Refuse(ts.Refusal{Times: -1, Status: http.StatusBadGateway})
		r.fake.Inject(ts.Drop)
		r.await(func(s ts.Stats) bool { return s.Dials > 20 })
		if state := <-p.states; state.Live || !errors.Is(state.Err, feeds.ErrUnavailable) {
			t.Errorf("state is %+v, want stale with the cause", state)
		}
		r.fake.Refuse(ts.Refusal{Times: 10, Status: http.StatusNotFound})
		r.awaitSubscriptions(1)
		p.roundTrip(1, feeds.CauseReconnect)
	})
}

func TestRetryAfterHoldsBackEveryConnection(t *testing.T) {
	t.Parallel()
	var wg sync.WaitGroup
	defer wg.Wait()
	for _, refusal := range []ts.Refusal{
		{Times: 1, Status: 429, RetryAfter: time.Second}, {Times: 1, Status: 418, RetryAfter: time.Second, AsDate: true}, {Times: 3, Status: 503},
	} {
		r := newRig(t, ts.Oracle, setup{fake: ts.Options{Rules: ts.Rules{ClockSkew: -5 * time.Minute}}})
		r.fake.Refuse(refusal)
		subscribeTo := func(symbol string) {
			if _, err := stream.Subscribe(r.ctx, r.client, feeds.Tickers(symbol), nil); err != nil || r.fake.Stats().EarlyDials != 0 {
				t.Errorf("after %+v: %v, %+v", refusal, err, r.fake.Stats())
			}
		}
		wg.Go(func() { subscribeTo(r.symbol) })
		r.logged("disconnected")
		wg.Go(func() { subscribeTo(r.other) }) // on a socket of its own
	}
}

func TestWaitsGrowWhileTheVenueClosesAtOnce(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{client: stream.Options{Backoff: reconnect.Policy{Initial: 2 * time.Millisecond}}})
		r.probe()
		r.rules(ts.Rules{CloseAtOnce: true})
		r.fake.Inject(ts.Drop)
		waits := regexp.MustCompile(`retry_in=(\S+)`)
		r.until("it has failed seven times", func() bool { return len(waits.FindAllString(r.logs.String(), -1)) >= 7 })
		last, _ := time.ParseDuration(waits.FindAllStringSubmatch(r.logs.String(), -1)[6][1])
		if last < 64*time.Millisecond || !strings.Contains(r.logs.String(), "code 1013: try again later") {
			t.Errorf("the seventh wait is %v; want at least 64ms, and the close code and reason", last)
		}
	})
}

func TestOneConnectionPerKeyIsRetriedPatiently(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{fake: ts.Options{Rules: ts.Rules{MaxConnections: 1, Linger: 100 * time.Millisecond}}, client: stream.Options{Connections: 2}})
		p := r.probe()
		r.await(func(s ts.Stats) bool { return s.Dials > 10 })
		p.roundTrip(1)
		if err := r.client.Handover(r.ctx); !errors.Is(err, feeds.ErrRateLimited) {
			t.Errorf("a refused handover gave %v", err)
		}
		p.roundTrip(2)
		r.fake.Inject(ts.Drop)
		r.awaitSubscriptions(1)
		p.roundTrip(3, feeds.CauseReconnect)
	})
}

// holdPort hangs up on every caller of a port that has been closed. Otherwise a
// fake could be given the port, and count those calls as its own.
func holdPort(t *testing.T, address string) {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address)
	if err != nil {
		return // one of its old connections still has it
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_ = conn.Close()
		}
	}()
}

func TestEveryDialAndRESTCallUsesTheProxy(t *testing.T) {
	each(t, []ts.Venue{ts.EdgeX, ts.Binance}, func(t *testing.T, v ts.Venue) {
		for _, secure := range []bool{false, true} {
			for _, pick := range []func(*ts.Proxy) *url.URL{func(p *ts.Proxy) *url.URL { return p.HTTP }, func(p *ts.Proxy) *url.URL { return p.SOCKS5 }} {
				proxy, err := ts.StartProxy()
				if err != nil {
					t.Fatal(err)
				}
				r := newRig(t, v, setup{fake: ts.Options{TLS: secure, Interval: 5 * time.Millisecond}, network: stream.Network{Proxy: pick(proxy)}})
				next(r, subscribe(r, feeds.Books(r.symbol), nil))
				r.must(proxy.Close())
				holdPort(t, proxy.HTTP.Host)
				before := r.fake.Stats()
				r.until("it has redialled", func() bool { return strings.Count(r.logs.String(), "disconnected") > 3 })
				if after := r.fake.Stats(); proxy.Tunnels() == 0 || before.Requests == 0 || after.Dials+after.Requests != before.Dials+before.Requests {
					t.Errorf("%s: %d tunnels, and then %+v became %+v with the proxy down", pick(proxy), proxy.Tunnels(), before, after)
				}

				direct := newRig(t, v, setup{network: stream.Network{Proxy: pick(proxy)}})
				ctx, cancel := context.WithTimeout(r.ctx, 30*time.Millisecond)
				_, err = stream.Subscribe(ctx, direct.client, feeds.Books(r.symbol), nil)
				if cancel(); err == nil || direct.fake.Stats() != (ts.Stats{}) {
					t.Errorf("%s: something went around the proxy: %+v", pick(proxy), direct.fake.Stats())
				}
				r.must(r.client.Close())
			}
		}
	})
}

func TestResubscribeIsPacedBatchedAndSpread(t *testing.T) {
	t.Parallel()
	var names []string
	for i := range 1100 {
		names = append(names, fmt.Sprint("S", i))
	}
	r := newRig(t, ts.Binance, setup{paced: true, fake: ts.Options{Symbols: []string{"S0", "S1099"}, Rules: ts.Rules{TopicsPerFrame: 200}}})
	r.fake.SetReply("/api/v3/exchangeInfo", http.StatusOK, "{}")
	sub := subscribe(r, feeds.Trades(names...), nil)
	r.fake.Inject(ts.Drop)
	r.awaitSubscriptions(1100)
	r.push(trade("S0", 1), trade("S1099", 2))
	got := []string{next(r, sub).Symbol, next(r, sub).Symbol}
	if s := r.fake.Stats(); s.Connections != 2 || s.Dials != 4 || s.Subscribes != 2200 || s.Violations != 0 || !slices.Contains(got, "S0") || !slices.Contains(got, "S1099") {
		t.Errorf("got %v; want two sockets and no broken rule: %+v", got, s)
	}
}

func TestOptionsAddLimitsThatAVenueDoesNotPublish(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.EdgeX, setup{fake: ts.Options{Rules: ts.Rules{TopicsPerSocket: 2}}, client: stream.Options{TopicsPerSocket: 2}})
	subscribe(r, feeds.Trades("BTCUSDC", "ETHUSDC", "30000003"), nil)
	if s := r.fake.Stats(); s.Connections != 2 || s.Subscriptions != 3 {
		t.Errorf("want three topics on two sockets: %+v", s)
	}
}

func TestOneRefusedTopicFailsAloneAndIsNotReplayed(t *testing.T) {
	each(t, bookVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		good, bad := subscribe(r, feeds.Trades(r.symbol), nil), subscribe(r, feeds.Trades(r.other), nil)
		r.rules(ts.Rules{Delisted: []string{r.other}, ReplayTrades: -1})
		r.fake.Inject(ts.Drop)
		if err := ended(r, bad); !strings.Contains(fmt.Sprint(err), r.other) || !errors.Is(err, feeds.ErrRefused) && !errors.Is(err, feeds.ErrUnknownSymbol) {
			t.Fatalf("got %v, want a refusal that names %s", err, r.other)
		}
		r.awaitSubscriptions(1)
		before := r.fake.Stats().Subscribes
		r.reconnect(ts.Drop)
		if r.push(trade(r.symbol, 1)); next(r, good).Price != price(1) || r.fake.Stats().Subscribes != before+1 {
			t.Errorf("want only the good topic asked for again: %+v", r.fake.Stats())
		}
	})
}

func TestARefusalIsNotFinalWhileAnotherConnectionCarriesTheTopic(t *testing.T) {
	r := newRig(t, ts.Binance, setup{client: stream.Options{Connections: 2}})
	p := r.probe()
	r.awaitSubscriptions(2)
	p.roundTrip(1)
	r.rules(ts.Rules{Delisted: []string{r.symbol}})
	r.fake.Inject(ts.DropOldest)
	r.logged("subscribe failed")
	p.roundTrip(2, "", feeds.CauseReconnect)
}

func TestAClosedSymbolIsLeftOutOfTheNextSubscribe(t *testing.T) {
	r := newRig(t, ts.Spiral, setup{fake: ts.Options{Symbols: []string{"A", "B", "C"}}})
	subscribe(r, feeds.Trades("A"), nil)
	r.must(subscribe(r, feeds.Trades("B"), nil).Close())
	subscribe(r, feeds.Trades("C"), nil)
	if got := r.fake.Stats().Subscriptions; got != 2 {
		t.Errorf("the venue sends %d symbols, want A and C", got)
	}
}

func TestAnUnknownSymbolNeverSitsSilent(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		channel := map[ts.Venue]string{ts.Oracle: "price/nope", ts.Fuze: "quote_request/NOPE", ts.ForePaaS: "prices/nope"}[v]
		err := failure(r, feeds.Trades("NOPE"))
		if channel != "" {
			err = failure(r, feeds.RawFrames(channel))
		}
		if !errors.Is(err, feeds.ErrRefused) && !errors.Is(err, feeds.ErrUnknownSymbol) {
			t.Errorf("got %v", err)
		}
	})
}

func failure[E feeds.EventType](r *rig, topic feeds.Topic[E]) error {
	sub, err := stream.Subscribe(r.ctx, r.client, topic, nil)
	if err != nil {
		return err
	}
	return ended(r, sub)
}

func TestCloseIsPromptWhateverItRaces(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		slow := stream.Options{Timeout: time.Hour, Backoff: reconnect.Policy{Initial: time.Hour, Max: time.Hour}}
		for _, race := range []func(*rig){
			func(*rig) {},
			func(r *rig) { r.rules(ts.Rules{LoginDelay: -1, Silent: true}) },
			func(r *rig) { r.fake.Refuse(ts.Refusal{Times: -1, RetryAfter: time.Hour}) },
		} {
			for _, seen := range []int{0, 1} {
				r := newRig(t, v, setup{client: slow})
				race(r)
				var wg sync.WaitGroup
				wg.Go(func() {
					if p, err := r.tryProbe(r.ctx, stream.SubscribeOptions{StaleAfter: time.Millisecond}); err == nil {
						wg.Go(func() { _ = p.close() })
					} else if !errors.Is(err, stream.ErrClosed) {
						t.Errorf("Subscribe gave %v, want ErrClosed", err)
					}
				})
				r.await(func(s ts.Stats) bool { return s.Dials+s.Requests >= seen })
				r.fake.Inject(ts.Stall)
				wg.Go(func() { _ = r.client.Handover(r.ctx) })
				wg.Go(func() { _ = r.client.Close() })
				r.must(r.client.Close())
				if wg.Wait(); r.ctx.Err() != nil {
					t.Fatal("Close waited for something")
				}
			}
		}
	})
}

func TestASubscribesContextBoundsOnlyItsWait(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		ctx, cancel := context.WithCancel(r.ctx)
		p, err := r.tryProbe(ctx, stream.SubscribeOptions{})
		r.must(err)
		r.awaitSubscriptions(1)
		cancel()
		if abandoned, err := stream.Subscribe(ctx, r.client, feeds.Trades(r.other), nil); err == nil {
			r.must(abandoned.Close())
		}
		p.roundTrip(1)
		if subs := r.client.Stats().Subscriptions; len(subs) != 1 || r.client.Stats().Reconnects != 0 {
			t.Errorf("want the first subscription alone, undisturbed: %+v", subs)
		}
	})
}
