package testserver_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/testserver"
)

// client is a bare socket to a fake Binance. All its calls share one deadline.
type client struct {
	t   *testing.T
	ctx context.Context
	ws  *websocket.Conn
}

func dialBinance(t *testing.T, fake *testserver.Server, streams string) client {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	t.Cleanup(cancel)
	ws, _, err := websocket.Dial(ctx, fake.URL+"/stream?streams="+streams, nil) //nolint:bodyclose // the body is the socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = ws.CloseNow() })
	return client{t, ctx, ws}
}

func (c client) expect(want string) {
	c.t.Helper()
	if _, frame, err := c.ws.Read(c.ctx); !strings.Contains(string(frame), want) {
		c.t.Fatalf("got %s, %v; want %s", frame, err, want)
	}
}

func TestBinanceIgnoresARequestThatIsTooLong(t *testing.T) {
	fake := testserver.New(t, testserver.Binance, nil)
	c := dialBinance(t, fake, "")
	for _, size := range []int{4089, 4088} {
		request := fmt.Sprintf(`{"method":"SUBSCRIBE","params":["s%d@trade"],"id":%d}`, size, size)
		if err := c.ws.Write(c.ctx, websocket.MessageText, fmt.Appendf(nil, "%*s", size, request)); err != nil {
			t.Fatal(err)
		}
	}
	c.expect(`"id":4088`)
	if stats := fake.Stats(); stats.Subscriptions != 1 {
		t.Errorf("got %+v", stats)
	}
}

func TestAHaltedSymbolIsListedAsBreakAndSendsNothing(t *testing.T) {
	fake := testserver.New(t, testserver.Binance, &testserver.Options{Rules: testserver.Rules{Halted: []string{"btcusdt"}}})
	listing, err := binance.New(binance.Config{URL: fake.URL}).Do(t.Context(), "GET", "/api/v3/exchangeInfo", nil)
	for _, want := range []string{`"BTCUSDT","status":"BREAK"`, `"ETHUSDT","status":"TRADING"`} {
		if !strings.Contains(string(listing), want) {
			t.Errorf("got %s, %v; want %s", listing, err, want)
		}
	}
	c := dialBinance(t, fake, "btcusdt@trade/btcusdt@depth@100ms/ethusdt@trade")
	btc := feeds.Header{Symbol: "BTCUSDT"}
	if err := fake.Push(feeds.Trade{Header: btc}, feeds.Delta{Header: btc}); err != nil {
		t.Fatal(err)
	}
	fake.Step(1)
	c.expect("ethusdt@trade")
	fake.SetRules(testserver.Rules{})
	fake.Step(1)
	c.expect("btcusdt@depth")
}

func TestClosesCountsOnlyTheClientsOwnCloseFrames(t *testing.T) {
	fake := testserver.New(t, testserver.Binance, nil)
	expect := func(c client, want int) {
		t.Helper()
		if err := fake.Await(c.ctx, func(s testserver.Stats) bool { return s.Connections == 0 }); err != nil || fake.Stats().Closes != want {
			t.Fatalf("got %+v, %v; want %d closes", fake.Stats(), err, want)
		}
	}
	abrupt := dialBinance(t, fake, "")
	_ = abrupt.ws.CloseNow()
	expect(abrupt, 0)

	polite := dialBinance(t, fake, "")
	_ = polite.ws.Close(websocket.StatusNormalClosure, "")
	expect(polite, 1)

	fake.SetRules(testserver.Rules{CloseAtOnce: true})
	dismissed := dialBinance(t, fake, "")
	_, _, _ = dismissed.ws.Read(dismissed.ctx) // which answers the fake's Close frame
	expect(dismissed, 1)
}

func BenchmarkTenThousandSymbols(b *testing.B) {
	symbols := make([]string, 10000)
	for i := range symbols {
		symbols[i] = fmt.Sprintf("S%dUSDT", i)
	}
	for b.Loop() {
		fake := testserver.New(b, testserver.Binance, &testserver.Options{Symbols: symbols})
		for _, symbol := range symbols {
			if err := fake.Push(feeds.Trade{Header: feeds.Header{Symbol: symbol}}); err != nil {
				b.Fatal(err)
			}
		}
	}
}
