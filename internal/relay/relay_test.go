package relay_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/natstest"
	"github.com/pricewatch/pricewatch/internal/relay"
	"github.com/pricewatch/pricewatch/reconnect"
)

func dial(t *testing.T, b *natstest.Broker, limit int) *relay.Relay {
	t.Helper()
	r, err := relay.Dial(b.URL, limit, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func publish(t *testing.T, r *relay.Relay, events ...feeds.Event) {
	t.Helper()
	for _, e := range events {
		r.Publish(e)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	if err := r.Close(ctx); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, b *natstest.Broker, want ...string) {
	t.Helper()
	var got []string
	for _, m := range b.Messages() {
		_, fields, _ := strings.Cut(string(m.Data), `"venue":"v",`)
		got = append(got, strings.TrimPrefix(m.Subject, "pricewatch.v.")+" "+fields)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func trade(id int) feeds.Trade {
	return feeds.Trade{Header: feeds.Header{Venue: "v"}, ID: fmt.Sprint(id)}
}

func tradeLine(id int, gap string) string {
	return fmt.Sprintf(`trade.%% %s"id":"%d","price":"0","size":"0"}`, gap, id)
}

func TestASecondRelayAddsOnlyWhatIsNewAndFlagsAHole(t *testing.T) {
	b := natstest.New(t)
	publish(t, dial(t, b, 10), trade(1), trade(2))
	publish(t, dial(t, b, 10), trade(2), trade(3))
	publish(t, dial(t, b, 10), trade(7), trade(8))
	expect(t, b, tradeLine(1, ""), tradeLine(2, ""), tradeLine(3, ""), tradeLine(7, `"gap":{"cause":"reconnect"},`), tradeLine(8, ""))
}

func TestSymbolsStayOneTokenAndAnOversizedEventIsFlagged(t *testing.T) {
	b := natstest.New(t)
	raw := func(data string) feeds.Raw {
		return feeds.Raw{Header: feeds.Header{Venue: "v", Symbol: "a.b *>"}, Data: []byte(data)}
	}
	publish(t, dial(t, b, 10), raw("1"), raw("1"), raw(strings.Repeat("1", 2<<20)), raw("2"))
	const head = `raw.a%2Eb%20%2A%3E "symbol":"a.b *>",`
	expect(t, b, head+`"data":1}`, head+`"data":1}`, head+`"gap":{"cause":"undecodable","count":1},"data":2}`)
}

func TestABrokerThatIsDownCostsABoundedBufferAndAFlaggedGap(t *testing.T) {
	b := natstest.New(t)
	b.Stop()
	delta := func(seq uint64) feeds.Delta {
		level := feeds.Level{Price: feeds.Dec(fmt.Sprint(seq)), Size: feeds.Dec("1")}
		return feeds.Delta{Header: feeds.Header{Venue: "v"}, Snapshot: seq == 1, Prev: seq - 1, Seq: seq, Bids: []feeds.Level{level}}
	}
	r := dial(t, b, 4)
	for _, e := range []feeds.Event{trade(1), trade(2), trade(3), delta(1), trade(4), delta(2), trade(5)} {
		r.Publish(e)
	}
	b.Start()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	for r.Buffered() > 0 && reconnect.Sleep(ctx, time.Millisecond) == nil {
		continue
	}
	publish(t, r, trade(6), delta(3))
	expect(t, b, tradeLine(1, ""), tradeLine(2, ""), tradeLine(3, ""), `delta.% "snapshot":true,"seq":1,"bids":[["1","1"]],"asks":[]}`,
		tradeLine(6, `"gap":{"cause":"slow_consumer","count":2},`),
		`delta.% "gap":{"cause":"slow_consumer","count":1},"snapshot":true,"seq":3,"bids":[["3","1"],["2","1"],["1","1"]],"asks":[]}`)

	b.Stop()
	r = dial(t, b, 4)
	r.Publish(trade(9))
	if cancel(); !strings.Contains(fmt.Sprint(r.Close(ctx)), "1 events did not reach NATS") {
		t.Error("an event was lost in silence")
	}
}
