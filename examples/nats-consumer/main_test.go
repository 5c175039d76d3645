package main

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/natstest"
	"github.com/pricewatch/pricewatch/internal/relay"
)

func TestSumsVolumeAndStartsAgainAtAGap(t *testing.T) {
	broker := natstest.New(t)
	r, err := relay.Dial(broker.URL, 10, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	for _, gap := range []*feeds.Gap{nil, nil, {Cause: feeds.CauseReconnect}} {
		r.Publish(feeds.Trade{Header: feeds.Header{Venue: "spiral", Symbol: "A", Gap: gap}, Price: feeds.Dec("5"), Size: feeds.Dec("0.1")})
	}
	var out strings.Builder
	if err = r.Close(t.Context()); err == nil {
		err = run(t.Context(), broker.URL, 3, &out)
	}
	const want = "spiral A: 0.1 at 5, volume 0.1\nspiral A: 0.1 at 5, volume 0.2\n" +
		"A: trades may be missing (reconnect), so the volume starts again\nspiral A: 0.1 at 5, volume 0.1\n"
	if err != nil || out.String() != want {
		t.Errorf("%v:\n%s", err, &out)
	}
}
