package testserver_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestOracleEnforcesEachOfItsRules(t *testing.T) {
	fake := testserver.New(t, testserver.Oracle, nil)
	signed := func(at time.Time) string {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "/api/ws/prices", nil)
		s, _ := auth.Oracle{InQuery: true}.Sign(auth.Request{URL: req.URL, Time: at, Credentials: fake.Keys()})
		return "key=test-key&sig=" + s.Query["signature"].Reveal() + "&ts=" + s.Query["timestamp"].Reveal()
	}
	good := signed(time.Now())
	for _, step := range [][2]string{
		{"", "Missing API key"}, {"apiKey=x", "Unknown API key"}, {"apiKey=test-key", "Missing signature"},
		{"key=test-key&signature=x", "Missing timestamp"}, {"key=test-key&sig=x&timestamp=y", "Invalid timestamp"},
		{signed(time.Now().Add(time.Minute)), "outside allowable window"}, {strings.Replace(good, "sig=", "sig=0", 1), "Invalid signature"},
		{good, ""}, {good, "Replay detected"},
	} {
		ws, resp, err := websocket.Dial(t.Context(), fake.URL+"/api/ws/prices?"+step[0], nil) //nolint:bodyclose // Dial closes it
		var body []byte
		if err == nil {
			_ = ws.CloseNow()
		} else if resp != nil {
			body, _ = io.ReadAll(resp.Body)
		}
		if err == nil != (step[1] == "") || !strings.Contains(string(body), step[1]) {
			t.Errorf("%s gave %s, %v; want %q", step[0], body, err, step[1])
		}
	}
}

func TestPrivateTopicsNeedALoginThatHasNotExpired(t *testing.T) {
	for _, c := range []struct {
		venue       testserver.Venue
		frame, want string
	}{
		{testserver.Spiral, `{"event":"subscribe","data":{"topic":"account"}}`, "not authenticated"},
		{testserver.Spiral, `{"event":"authenticate","data":{"api_key":"test-key","expires":1521182920,"signature":"x"}}`, "expired"},
		{testserver.Fuze, `{"id":2,"method":"quote_request","params":{"symbol":"ETH_AED"}}`, "-32605"},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		ws, _, err := websocket.Dial(ctx, testserver.New(t, c.venue, nil).URL, nil) //nolint:bodyclose // the body is the socket
		if err != nil {
			t.Fatal(err)
		}
		var reply []byte
		for err = ws.Write(ctx, websocket.MessageText, []byte(c.frame)); err == nil && !strings.Contains(string(reply), "error"); {
			_, reply, err = ws.Read(ctx)
		}
		if !strings.Contains(string(reply), c.want) {
			t.Errorf("%s gave %s, %v", c.frame, reply, err)
		}
		_ = ws.CloseNow()
		cancel()
	}
}

func TestASeedGivesOneMarket(t *testing.T) {
	prices := func(seed uint64) (prices []feeds.Decimal) {
		testserver.New(t, testserver.Spiral, &testserver.Options{Seed: seed, OnEvent: func(e feeds.Event) {
			if book, ok := e.(feeds.Book); ok {
				spread, _ := book.Spread()
				if prices = append(prices, book.Bids[0].Price); spread.Sign() <= 0 {
					t.Errorf("the true book is crossed: %+v", book)
				}
			}
		}}).Step(200)
		return prices
	}
	if !slices.Equal(prices(1), prices(1)) || slices.Equal(prices(1), prices(2)) {
		t.Error("the market does not follow its seed")
	}
}

// A bot's test aims a fault at the bot, and checks what it was told.
func Example() {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	fake, _ := testserver.Start(testserver.Spiral, nil) // in a test: testserver.New(t, testserver.Spiral, nil)
	defer fake.Close()
	client := stream.New(spiral.New(spiral.Config{URL: fake.URL, Credentials: fake}), nil)
	defer client.Close()
	trades, err := stream.Subscribe(ctx, client, feeds.Trades("BTCUSDT"), nil)
	if err != nil {
		fmt.Println(err)
		return
	}

	fake.Inject(testserver.Drop)
	_ = fake.Await(ctx, func(s testserver.Stats) bool { return s.Subscriptions == 1 })
	_ = fake.Push(feeds.Trade{Header: feeds.Header{Symbol: "BTCUSDT"}, Price: feeds.Dec("3725.5"), Size: feeds.Dec("0.02")})

	t := <-trades.C
	fmt.Println(t.Price, t.Gap, fake.Stats().Signatures)
	// Output: 3725.5 reconnect 2
}
