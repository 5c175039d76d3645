package main

import (
	"context"
	"fmt"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/feeds/oracle"
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/stream"
)

const runLimit = 20 * time.Second

// The public API with its defaults, but blocking so that nothing is dropped.
var (
	library  = contender{"pricewatch", startLibrary}
	topTen   = contender{"pricewatch, top 10", startBooks}
	blocking = &stream.SubscribeOptions{Overflow: stream.Block}
)

func newClient(w *workload, s *server) *stream.Client {
	url, network := s.socketURL(), stream.Network{TLS: s.tls}
	switch w.shape {
	case binanceDepth:
		return stream.New(binance.New(binance.Config{URL: url, Network: network}), nil)
	case spiralTrades:
		return stream.New(spiral.New(spiral.Config{URL: url, Network: network}), nil)
	case oraclePrices:
		return stream.New(oracle.New(oracle.Config{URL: url, Network: network}), nil)
	default:
		return stream.New(edgex.New(edgex.Config{URL: url, Network: network}), nil)
	}
}

func bookSymbol(w *workload) string {
	if w.shape == edgexDepth {
		return "ETHUSDC"
	}
	return "BTCUSDT"
}

// follow subscribes, reads up to the end of the warm-up, and returns the session that adds each later event.
func follow[E feeds.EventType](client *stream.Client, topic feeds.Topic[E], warm func(*E) bool, add func(*tally, *E)) (session, error) {
	ctx, cancel := context.WithTimeout(context.Background(), runLimit)
	stop := context.AfterFunc(ctx, func() { _ = client.Close() })
	closeAll := func() { stop(); cancel(); _ = client.Close() }
	sub, err := stream.Subscribe(ctx, client, topic, blocking)
	if err != nil {
		closeAll()
		return session{}, err
	}
	e, open := new(E), true
	for warm != nil && open {
		if *e, open = <-sub.C; warm(e) {
			break
		}
	}
	return session{close: closeAll, consume: func(t *tally, events int) error {
		for range events {
			if *e, open = <-sub.C; !open {
				return fmt.Errorf("the subscription ended after %d events", t.events)
			}
			add(t, e)
		}
		return nil
	}}, nil
}

func venueTime(t time.Time, unit time.Duration) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixNano() / int64(unit)
}

var percent = feeds.Dec("0.01")

func startLibrary(w *workload, s *server) (session, error) {
	client := newClient(w, s)
	switch w.shape {
	case spiralTrades:
		return follow(client, feeds.Trades(tradeSymbol(0)), nil, addTrade)
	case oraclePrices:
		return follow(client, feeds.Tickers(), nil, func(t *tally, e *feeds.Ticker) {
			if t.event(e.Symbol, 0, 0, 0, e.Received); t.values {
				addValues(t, e.Price, e.ChangePercent.Value)
			}
		})
	case edgexTickers:
		return follow(client, feeds.Tickers(), nil, func(t *tally, e *feeds.Ticker) {
			if t.event(e.Symbol, 0, 0, 0, e.Received); t.values {
				addValues(t, e.Price, e.Open.Value, e.High.Value, e.Low.Value, e.Volume.Value, e.QuoteVolume.Value, e.ChangePercent.Value.Mul(percent),
					e.Bid.Value, e.Ask.Value, e.Mark.Value, e.Index.Value, e.OpenInterest.Value, e.FundingRate.Value)
			}
		})
	default:
		return follow(client, feeds.Deltas(bookSymbol(w)), func(e *feeds.Delta) bool { return e.Seq == w.warmSeq }, func(t *tally, e *feeds.Delta) {
			if t.event(e.Symbol, e.Seq, len(e.Bids)+len(e.Asks), venueTime(e.Time, time.Millisecond), e.Received); t.values {
				for _, l := range append(e.Bids, e.Asks...) {
					addValues(t, l.Price, l.Size)
				}
			}
		})
	}
}

func addTrade(t *tally, e *feeds.Trade) {
	if t.event(e.Symbol, 0, len(e.Side), venueTime(e.Time, time.Microsecond), e.Received); t.values {
		t.text(e.ID)
		addValues(t, e.Price, e.Size)
	}
}

func startBooks(w *workload, s *server) (session, error) {
	return follow(newClient(w, s), feeds.Books(bookSymbol(w)), func(e *feeds.Book) bool { return e.Seq == w.warmSeq }, func(t *tally, e *feeds.Book) {
		t.event(e.Symbol, e.Seq, len(e.Bids)+len(e.Asks), 0, e.Received)
	})
}
