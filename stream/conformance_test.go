package stream_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

func wrongKeys(r auth.Credentials) auth.Credentials {
	r.Secret, r.PrivateKey = auth.NewSecret("the-wrong-secret"), auth.NewSecret("0xabc123abc123")
	return r
}

func TestConformance(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		signed := slices.Contains(signedVenues, v)
		signatures := func(want int) {
			t.Helper()
			if s := r.fake.Stats(); signed && s.Signatures != want || s.Refused+s.Reused+s.Violations != 0 {
				t.Fatalf("want %d signatures and no refusal: %+v", want, s)
			}
		}
		p := r.probe()
		p.roundTrip(1)
		signatures(1)
		if !p.state().Live {
			t.Errorf("state is %+v, want live", p.state())
		}

		r.reconnect(ts.Drop)
		p.roundTrip(2, feeds.CauseReconnect)
		p.roundTrip(3)
		signatures(2)
		if !signed {
			return
		}

		r.fake.Rotate()
		r.reconnect(ts.Drop)
		p.roundTrip(4, feeds.CauseReconnect)
		signatures(3)

		bad := &rig{T: t, ctx: r.ctx, fake: r.fake, symbol: r.symbol}
		bad.client = stream.New(describe(v, r.fake.URL, wrongKeys(r.fake.Keys()), stream.Network{}), nil)
		defer bad.client.Close()
		_, err := bad.tryProbe(r.ctx, stream.SubscribeOptions{})
		tries := 1
		if v == ts.Spiral {
			tries = 3 // another process may have signed in the same second
		}
		if e, typed := errors.AsType[*feeds.VenueError](err); !errors.Is(err, auth.ErrRefused) || !typed || e.Remedy == "" || r.fake.Stats().Refused != tries {
			t.Errorf("a wrong key gave %v after %d tries, want a typed refusal with a remedy after %d", err, r.fake.Stats().Refused, tries)
		}
	})
}

// sameFields pushes an event and checks that it comes back, apart from the times.
func sameFields[E feeds.EventType](r *rig, topic feeds.Topic[E], pushed, want E) {
	r.Helper()
	before := r.fake.Stats().Subscriptions
	sub := subscribe(r, topic, nil)
	defer r.awaitSubscriptions(0)
	defer sub.Close()
	r.awaitSubscriptions(before + 1)
	r.push(pushed)
	got := next(r, sub)
	header := reflect.ValueOf(&got).Elem().FieldByName("Header")
	header.Set(reflect.ValueOf(feeds.Header{Symbol: got.Meta().Symbol}))
	if a, b := feeds.AppendJSON(nil, got), feeds.AppendJSON(nil, want); string(a) != string(b) {
		r.Errorf("%s:\n got %s\nwant %s", topic, a, b)
	}
}

func some(text string) feeds.Optional[feeds.Decimal] { return feeds.Some(feeds.Dec(text)) }

func everyKind(r *rig) {
	h, start, d := feeds.Header{Symbol: r.symbol}, time.UnixMilli(1800000000000), feeds.Dec
	lower := strings.ToLower(r.symbol)
	t := feeds.Trade{Header: h, ID: "77", Price: d("64001.123456789012345678"), Size: d("0.00000001"), Side: feeds.Sell}
	k := feeds.Ticker{Header: h, Price: d("3725.5"), High: some("3760"), Low: some("0")}
	q := feeds.Quote{Header: h, Bid: some("9100.1234567891"), Ask: some("9101.98765432101")}
	c := feeds.Candle{Header: h, Start: start, Interval: 5 * time.Minute, Open: d("2"), High: d("4"), Low: d("1"), Close: d("3"), Volume: some("0.84"), Trades: feeds.Some[int64](7)}
	o := feeds.Order{Header: h, ID: "42", ClientID: "demo-1", Status: "open", Type: "limit", Side: feeds.Buy, Price: some("3700"), Size: some("0.05"), Filled: some("0")}
	candles := feeds.Candles(lower).WithInterval(5 * time.Minute)
	switch r.fake.Venue {
	case ts.Oracle:
		k = feeds.Ticker{Header: h, Price: d("64250.5"), ChangePercent: some("-1.25")}
		sameFields(r, feeds.Tickers(), k, k)
		sameFields(r, feeds.Tickers(r.symbol).WithInterval(2*time.Second), k, k)
	case ts.Fuze:
		sameFields(r, feeds.Quotes(lower), q, q)
		sameFields(r, feeds.Quotes(lower), feeds.Quote{Header: h, Bid: q.Ask, Ask: q.Bid}, q)
		want := k
		want.Symbol, want.Currency = "ETH", "AED"
		sameFields(r, feeds.Tickers("eth"), k, want)
	case ts.Spiral:
		b := feeds.Balance{Header: feeds.Header{Symbol: "BTC"}, Available: some("1.25"), Locked: some("0.05")}
		sameFields(r, feeds.Trades(lower), t, t)
		sameFields(r, feeds.Tickers(lower), k, k)
		sameFields(r, candles, c, c)
		sameFields(r, feeds.Orders(lower), o, o)
		sameFields(r, feeds.Balances("btc"), b, b)
	case ts.Binance:
		q.Seq, q.BidSize, q.AskSize, c.Closed, k.ChangePercent = 537, some("2"), some("3"), feeds.Some(true), some("1.01")
		sameFields(r, feeds.Trades(lower), t, t)
		sameFields(r, feeds.Tickers(lower), k, k)
		sameFields(r, feeds.Quotes(lower), q, q)
		sameFields(r, candles, c, c)
	default:
		k.ChangePercent, k.Mark, q.BidSize, q.Ask, o.Status = some("1.5"), feeds.Some(t.Price), some("2"), feeds.Optional[feeds.Decimal]{}, "canceled"
		f := feeds.Funding{Header: h, Rate: d("-0.00005"), PredictedRate: some("0.0001"), FundingTime: start}
		fill := feeds.Fill{Header: h, ID: "902", OrderID: "42", Price: d("2000.1"), Size: d("0.1"), Fee: some("0.090004"), Maker: feeds.Some(true)}
		p := feeds.Position{Header: h, Size: some("-0.1"), Value: some("-200.01")}
		b := feeds.Balance{Header: feeds.Header{Symbol: r.symbol[3:]}, Total: some("250")}
		bare := fill
		bare.Symbol = "" // its order is unknown on this connection, and the record names no contract
		sameFields(r, feeds.Trades(lower), t, t)
		sameFields(r, feeds.Tickers(lower), k, k)
		sameFields(r, feeds.Tickers(), k, k)
		sameFields(r, feeds.Quotes(lower), q, q)
		sameFields(r, candles, c, c)
		sameFields(r, feeds.FundingRates(lower), f, f)
		sameFields(r, feeds.Orders(lower), o, o)
		sameFields(r, feeds.Fills(lower), fill, bare)
		sameFields(r, feeds.Positions(lower), p, p)
		sameFields(r, feeds.Balances(), b, b)
	}
}

var typedVenues = slices.DeleteFunc(slices.Clone(allVenues), func(v ts.Venue) bool { return v == ts.ForePaaS })

func TestEveryKindKeepsItsExactValues(t *testing.T) {
	each(t, typedVenues, func(t *testing.T, v ts.Venue) { everyKind(newRig(t, v, setup{})) })
}

func TestRawHandsOverFramesUntouched(t *testing.T) {
	cases := map[ts.Venue][2]string{
		ts.Oracle:   {"prices", `{"type": "news", "n":1.50}`},
		ts.Spiral:   {"trade/BTCUSDT", `{"event": "trade","data":{"symbol":"BTCUSDT"}}`},
		ts.EdgeX:    {"metadata", `{"type": "quote-event","channel":"metadata","content":{"data":[{}]}}`},
		ts.EdgeXV1:  {"private", `{"type": "trade-event","content":{"event":"DEPOSIT_UPDATE"}}`},
		ts.Fuze:     {"market_data_request", `{"method": "market_data_request","response":{"code":200,"data":{}}}`},
		ts.ForePaaS: {"a b/102", `[1, 2.0]`},
		ts.Binance:  {"btcusdt@aggTrade", `{"stream": "btcusdt@aggTrade","data":{"e":"aggTrade"}}`},
	}
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r, channel, frame := newRig(t, v, setup{}), cases[v][0], cases[v][1]
		sub := subscribe(r, feeds.RawFrames(channel), nil)
		if r.awaitSubscriptions(1); v == ts.EdgeXV1 {
			next(r, sub) // the account's snapshot
		}
		r.push(feeds.Raw{Header: feeds.Header{Symbol: channel}, Data: []byte(frame)}, feeds.Raw{Header: feeds.Header{Symbol: channel}, Data: []byte(frame + " ")})
		if first, second := next(r, sub), next(r, sub); string(first.Data) != frame || string(second.Data) != frame+" " || first.Symbol != channel || first.Gap != nil {
			t.Errorf("got %q on %q and then %q, want %q", first.Data, first.Symbol, second.Data, frame)
		}
	})
}

func TestSubscriptionsShareOneUpstreamAndTheLastReleasesIt(t *testing.T) {
	each(t, []ts.Venue{ts.EdgeX, ts.Binance}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		other := subscribe(r, feeds.Trades(r.other), nil)
		a, b := subscribe(r, feeds.Trades(r.symbol), nil), subscribe(r, feeds.Trades(r.symbol, strings.ToLower(r.symbol)), nil)
		r.push(trade(r.symbol, 1))
		if x, y := next(r, a), next(r, b); x.ID != y.ID || r.fake.Stats().Subscribes != 2 {
			t.Fatalf("got %v and %v from %d subscribes, want one trade from 2", x, y, r.fake.Stats().Subscribes)
		}
		r.must(a.Close())
		if r.push(trade(r.symbol, 2)); next(r, b).Price != price(2) || ended(r, a) != nil {
			t.Error("closing one subscription disturbed the other")
		}
		r.must(b.Close())
		r.awaitSubscriptions(1)
		r.must(other.Close())
		r.await(func(s ts.Stats) bool { return s.Connections == 0 })
	})
}

func TestALaterSubscriberGetsTheAccountsState(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.EdgeX, setup{})
	h := feeds.Header{Symbol: r.symbol}
	r.push(feeds.Position{Header: h, Size: some("3")}, feeds.Order{Header: h, ID: "1", Status: "open", Side: feeds.Sell})
	fills := subscribe(r, feeds.Fills(), nil)
	r.push(feeds.Fill{Header: h, OrderID: "1", Price: price(1), Size: price(1)})
	if fill := next(r, fills); fill.Symbol != r.symbol || fill.Side != feeds.Sell {
		t.Errorf("got %+v, want the symbol and side of its order", fill)
	}
	position, order := next(r, subscribe(r, feeds.Positions(), nil)), next(r, subscribe(r, feeds.Orders(), nil))
	if position.Size != some("3") || order.ID != "1" || r.fake.Stats().Dials != 1 {
		t.Errorf("got %+v and %+v, want the snapshot's, on one socket", position, order)
	}
}

func TestSpiralKeepsEarlierSymbolsWhenOneIsAdded(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Spiral, setup{})
	first, second := subscribe(r, feeds.Trades(r.symbol), nil), subscribe(r, feeds.Trades(r.other), nil)
	r.push(trade(r.symbol, 1), trade(r.other, 2))
	if next(r, first).Price != price(1) || next(r, second).Price != price(2) {
		t.Error("a trade went astray")
	}
}

func TestOracleDialsOnOneKeyNeverCollide(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{})
	var wg sync.WaitGroup
	for range 200 {
		wg.Go(func() {
			client := stream.New(describe(ts.Oracle, r.fake.URL, r.fake, stream.Network{}), nil)
			defer client.Close()
			if _, err := stream.Subscribe(r.ctx, client, feeds.Tickers(), nil); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if s := r.fake.Stats(); s.Signatures != 200 || s.Refused != 0 {
		t.Errorf("want 200 signatures and no refusal: %+v", s)
	}
}

func TestOracleConnectsUnsignedOnlyWhereAllowed(t *testing.T) {
	t.Parallel()
	open := newRig(t, ts.Oracle, setup{fake: ts.Options{APIKeys: new("")}, creds: auth.Credentials{}})
	open.probe().roundTrip(1)
	closed := newRig(t, ts.Oracle, setup{fake: ts.Options{APIKeys: new("a:b, c:d:e")}, creds: auth.Credentials{}})
	if _, err := closed.tryProbe(closed.ctx, stream.SubscribeOptions{}); !errors.Is(err, auth.ErrRefused) {
		t.Errorf("got %v, want a refusal", err)
	}
	second := newRig(t, ts.Oracle, setup{fake: ts.Options{APIKeys: new("a:b, c:d:e")}, creds: auth.Credentials{Key: auth.NewSecret("c"), Secret: auth.NewSecret("d:e")}})
	second.probe().roundTrip(1)
}

func TestBadInputFailsBeforeAnyDial(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Spiral, setup{creds: auth.FromEnv("PRICEWATCH_NO_SUCH")})
	try := func(want error, words string, err error) {
		t.Helper()
		if !errors.Is(err, want) || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %v with %q", err, want, words)
		}
	}
	on := func(venue stream.Venue, opts *stream.Options) error {
		client := stream.New(venue, opts)
		defer client.Close()
		_, err := stream.Subscribe(r.ctx, client, feeds.Orders(), nil)
		return err
	}
	_, err := stream.Subscribe(r.ctx, r.client, feeds.Orders(), nil)
	try(auth.ErrUnusable, "PRICEWATCH_NO_SUCH_KEY and PRICEWATCH_NO_SUCH_SECRET", err)
	_, err = stream.Subscribe(r.ctx, r.client, feeds.Quotes("BTCUSDT"), nil)
	try(feeds.ErrUnsupported, "trades, book", err)
	_, err = stream.Subscribe(r.ctx, r.client, feeds.Trades(), nil)
	try(feeds.ErrUnsupported, "needs a symbol", err)
	_, err = stream.Subscribe(r.ctx, r.client, feeds.Trades("A\nB"), nil)
	try(feeds.ErrConfig, "printable", err)
	try(feeds.ErrConfig, "Name", on(nil, nil))
	try(feeds.ErrConfig, "from 1 to 8", on(describe(ts.Spiral, r.fake.URL, nil, stream.Network{}), &stream.Options{Connections: 9}))
	try(feeds.ErrConfig, "Config.URL", on(describe(ts.Oracle, "", nil, stream.Network{}), nil))
	try(feeds.ErrConfig, "must look like", on(describe(ts.Spiral, "127.0.0.1:1", nil, stream.Network{}), nil))
	if dials := r.fake.Stats().Dials; dials != 0 {
		t.Errorf("%d dials, want none", dials)
	}
}

func TestCredentialsDoNotLeaveInClearText(t *testing.T) {
	t.Parallel()
	proxy, err := ts.StartProxy() // it reaches loopback only, so nothing can leave even if the check fails
	if err != nil {
		t.Fatal(err)
	}
	defer proxy.Close()
	client := stream.New(describe(ts.Oracle, "ws://oracle.invalid", wrongKeys(auth.Credentials{Key: auth.NewSecret("k")}), stream.Network{Proxy: proxy.HTTP}), nil)
	defer client.Close()
	r := newRig(t, ts.Oracle, setup{})
	if _, err := stream.Subscribe(r.ctx, client, feeds.Tickers(), nil); !errors.Is(err, auth.ErrUnusable) || !strings.Contains(err.Error(), "clear text") {
		t.Errorf("got %v, want a refusal to send them", err)
	}
}

func TestARedirectIsNotFollowed(t *testing.T) {
	t.Parallel()
	r := newRig(t, ts.Oracle, setup{})
	front := httptest.NewServer(http.RedirectHandler("http"+r.fake.URL[2:]+"/api/ws/prices", http.StatusTemporaryRedirect))
	defer front.Close()
	client := stream.New(describe(ts.Oracle, front.URL, r.fake, stream.Network{}), nil)
	defer client.Close()
	if _, err := stream.Subscribe(r.ctx, client, feeds.Tickers(), nil); !errors.Is(err, feeds.ErrRefused) || r.fake.Stats().Dials != 0 {
		t.Errorf("got %v and %d dials behind the redirect", err, r.fake.Stats().Dials)
	}
}

func TestTLSAndCompression(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{fake: ts.Options{TLS: true, Rules: ts.Rules{Compression: true, Padding: 5000}}, client: stream.Options{Compression: true}})
		p := r.probe()
		r.push(p.event(1))
		p.expect(1)

		distrusting := &rig{T: t, ctx: r.ctx, fake: r.fake, symbol: r.symbol}
		distrusting.client = stream.New(describe(v, r.fake.URL, r.fake, stream.Network{}), nil)
		defer distrusting.client.Close()
		if _, err := distrusting.tryProbe(r.ctx, stream.SubscribeOptions{}); err == nil || !strings.Contains(err.Error(), "certificate") || r.ctx.Err() != nil {
			t.Errorf("an untrusted certificate gave %v", err)
		}
	})
}
