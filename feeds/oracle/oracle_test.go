package oracle_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/feeds/oracle"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func FuzzDecoder(f *testing.F) {
	venuetest.Decoder(f, oracle.New(oracle.Config{URL: venuetest.Offline}), feeds.Selector{Kind: feeds.KindTicker, Symbol: "BTC-USD"}, []venuetest.Sample{
		{Frame: `{"type":"price_update","data":{"symbol":"BTC","price":64250.5,"priceChange24h":-1.25}}`,
			Want: `price/btc-usd {"kind":"ticker","symbol":"BTC","price":"64250.5","change_percent":"-1.25"}`},
		{Frame: `{"data":{"price":"6.4e4","Price":1,"priceChange24h":null},"type":"price_update"}`, Want: `price/btc-usd {"kind":"ticker","symbol":"btc-usd","price":"64000"}`},
		{Frame: `{"price":1}`, Want: `price/btc-usd {"kind":"ticker","symbol":"btc-usd","price":"1"}`},
		{Frame: `{"type":"welcome","data":{"price":1}}`, Want: `price/btc-usd`},
		{Frame: `{"type":"price_update","data":{"symbol":"BTC","value":1}}`, Want: `broken`},
	})
}

func TestEachRefusalIsTypedAndRetriedOnlyIfThatCanHelp(t *testing.T) {
	for refusal, retried := range map[oracle.Refusal]bool{
		oracle.ErrMissingKey: false, oracle.ErrUnknownKey: false, oracle.ErrMissingSignature: false, oracle.ErrMissingTimestamp: false,
		oracle.ErrInvalidTimestamp: false, oracle.ErrWindow: true, oracle.ErrInvalidSignature: false, oracle.ErrReplay: true,
	} {
		ctx, cancel := context.WithCancel(t.Context())
		var dials atomic.Int64
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != "/health" && dials.Add(1) == 10 {
				cancel()
			}
			http.Error(w, `{"message":"`+string(refusal)+`"}`, http.StatusUnauthorized)
		}))
		venue := oracle.New(oracle.Config{URL: server.URL, Credentials: auth.Credentials{Key: auth.NewSecret("key"), Secret: auth.NewSecret("secret")}})
		client := stream.New(venue, &stream.Options{Backoff: reconnect.Policy{Max: time.Millisecond}})
		_, err := stream.Subscribe(ctx, client, feeds.Tickers(), nil)
		if !errors.Is(err, refusal) || errors.Is(err, auth.ErrRefused) == retried || dials.Load() > 1 != retried {
			t.Errorf("%s: %v after %d dials", string(refusal), err, dials.Load())
		}
		cancel()
		_ = client.Close()
		server.Close()
	}
}

func TestRESTSharesItsTimestampsAndClock(t *testing.T) {
	fake := testserver.New(t, testserver.Oracle, &testserver.Options{Rules: testserver.Rules{ClockSkew: 3 * time.Minute}})
	v, ctx := oracle.New(oracle.Config{URL: fake.URL, Credentials: fake}), t.Context()
	venuetest.Got(v.Overview(ctx))(t, "assets")
	client := stream.New(v, nil)
	defer client.Close()
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() { venuetest.Got(v.Asset(ctx, "btc-usd"))(t, "BTC-USD") })
	}
	_, err := stream.Subscribe(ctx, client, feeds.Tickers("btc-usd", "eth-usd"), nil)
	if wg.Wait(); err != nil || fake.Stats().Refused != 1 {
		t.Errorf("want only the first call refused, for its clock: %v, %+v", err, fake.Stats())
	}
	venuetest.Got(v.Health(ctx))(t, "ok")
	venuetest.Got(v.AssetClasses(ctx))(t, "crypto")
	venuetest.Got(v.Assets(ctx, nil))(t, "ETH-USD")
	venuetest.Got(v.History(ctx, "btc-usd", nil))(t, "data")
	if _, err := v.Asset(ctx, "../overview"); !errors.Is(err, feeds.ErrRefused) {
		t.Errorf("an id left its place in the path: %v", err)
	}
	venuetest.RESTErrors(t, fake, "/api/overview", "", func() error { _, err := v.Overview(ctx); return err })
}
