// Own-venue adds an exchange that pricewatch does not know, with exported names
// only. The client then signs, reconnects, resubscribes and flags gaps for it.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

// acme describes a venue that logs in with its key, and has a channel of trades for each symbol.
func acme(url string, creds auth.Source) stream.Venue {
	endpoint := &stream.Endpoint{
		URL:   url,
		Needs: []auth.Field{auth.FieldKey},
		Login: func(r auth.Request) ([]byte, error) {
			return json.Marshal(message{Op: "login", Key: r.Credentials.Key.Reveal()})
		},
		Subscribe: func(r stream.Request) []byte {
			frame, _ := json.Marshal(message{Op: "subscribe", Symbol: r.Channels[0]})
			return frame
		},
		NewDecoder: func() stream.Decoder { return decode },
	}
	return stream.Spec{Name: "acme", Credentials: creds, Route: func(s feeds.Selector) (stream.Route, error) {
		if s.Kind != feeds.KindTrade && s.Kind != feeds.KindRaw || s.Symbol == "" {
			return stream.Route{}, fmt.Errorf("acme: %w %s; it has trades:SYMBOL and raw:SYMBOL", feeds.ErrUnsupported, s)
		}
		return stream.Route{Endpoint: endpoint, Channel: strings.ToUpper(s.Symbol), Private: true}, nil
	}}
}

// message is every frame of the protocol, in both directions.
type message struct {
	Op     string                        `json:"op"`
	Key    string                        `json:"key,omitempty"`
	Symbol string                        `json:"symbol,omitempty"`
	Error  string                        `json:"error,omitempty"`
	ID     string                        `json:"id,omitempty"`
	Price  feeds.Optional[feeds.Decimal] `json:"price,omitzero"`
	Size   feeds.Optional[feeds.Decimal] `json:"size,omitzero"`
}

func decode(data []byte, f *stream.Frame) error {
	var m message
	if err := json.Unmarshal(data, &m); err != nil {
		return err
	}
	switch m.Op {
	case "login", "subscribe":
		f.Ack = &stream.Ack{Login: m.Op == "login"}
		if m.Error != "" {
			f.Ack.Err = &feeds.VenueError{Err: feeds.ErrRefused, Message: m.Error}
		}
	case "trade":
		f.Channel = m.Symbol
		if !m.Price.Valid || !m.Size.Valid {
			return fmt.Errorf("trade %q lacks its price or size", m.ID)
		}
		f.Trades = append(f.Trades, feeds.Trade{Header: feeds.Header{Symbol: m.Symbol}, ID: m.ID, Price: m.Price.Value, Size: m.Size.Value})
	}
	return nil
}

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) error {
	server := startAcme()
	defer server.Close()
	client := stream.New(acme(server.URL, auth.Credentials{Key: auth.NewSecret("acme-key")}), nil)
	defer client.Close()

	trades, err := stream.Subscribe(ctx, client, feeds.Trades("gold"), nil)
	if err != nil {
		return err
	}
	for range 4 {
		t, ok := <-trades.C
		if !ok {
			return trades.Err()
		}
		fmt.Fprintln(out, t.Symbol, t.ID, t.Price, t.Size, t.Gap)
	}
	return nil
}
