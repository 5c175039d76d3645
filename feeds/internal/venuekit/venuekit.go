// Package venuekit is what the venue packages would otherwise each repeat.
package venuekit

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/stream"
)

// How long a silence means trouble, on channels that tick steadily.
const (
	Paced = 30 * time.Second // the venue sends on a timer
	Busy  = time.Minute      // it sends on each change, which is nearly always
)

// Settings is a venue's configuration and constants.
type Settings struct {
	Name                       string
	URL, RESTURL               string
	DefaultURL, DefaultRESTURL string
	Credentials                auth.Source
	Network                    stream.Network
	Signer                     auth.Signer // of REST calls
	Explain                    web.Explainer
}

// Base is the part of a venue that its sockets and REST calls share.
type Base struct {
	Socket string // the socket base, with no trailing slash
	REST   *web.Client
	Spec   stream.Spec // complete but for Route
}

// New resolves the settings. A mistake in them is reported by each use.
func New(s Settings) Base {
	socket, rest, err := web.Bases(s.Name, s.URL, s.RESTURL, s.DefaultURL, s.DefaultRESTURL)
	if proxy := s.Network.Proxy; proxy != nil && err == nil {
		if known := slices.Contains([]string{"http", "https", "socks5", "socks5h"}, proxy.Scheme); !known || proxy.Hostname() == "" {
			err = fmt.Errorf("%s: %w: Network.Proxy (--proxy) must look like http://host:port or socks5://host:port", s.Name, feeds.ErrConfig)
		}
	}
	clock := new(auth.Clock)
	return Base{
		Socket: socket,
		REST: &web.Client{
			Venue: s.Name, Base: rest, Err: err, Transport: web.NewTransport(s.Network.Proxy, s.Network.TLS), Clock: clock,
			Explain: s.Explain, Signer: s.Signer, Credentials: s.Credentials, AllowPlaintext: s.Network.AllowPlaintext,
		},
		Spec: stream.Spec{Name: s.Name, Err: err, Credentials: s.Credentials, Clock: clock, Network: s.Network, Explain: s.Explain, RESTURL: rest},
	}
}

// Unsupported returns the error for a topic that the venue lacks.
func (b Base) Unsupported(s feeds.Selector, remedy string) error {
	return fmt.Errorf("%s: %w %s; %s", b.Spec.Name, feeds.ErrUnsupported, text.Printable(s.String()), remedy)
}

// NeedSymbol returns the error for a topic that names no symbol where one is needed.
func (b Base) NeedSymbol(s feeds.Selector, example string) error {
	return b.Unsupported(s, fmt.Sprintf("it needs a symbol, as in %s:%s", s.Kind.TopicName(), example))
}

// Header returns the header of an event from a REST reply that has just come.
func (b Base) Header(symbol string, at time.Time) feeds.Header {
	return feeds.Header{Venue: b.Spec.Name, Symbol: symbol, Time: at, Received: time.Now()}
}

// Only returns a Route's Keep and Names for one symbol, or nil for all. An event
// with no symbol is kept, since it may be the wanted one's.
func Only(symbol string) (keep func(string) bool, names []string) {
	if symbol == "" {
		return nil, nil
	}
	return func(s string) bool { return s == "" || strings.EqualFold(s, symbol) }, []string{symbol}
}

// Quote returns s as a JSON string.
func Quote(s string) string {
	quoted, _ := json.Marshal(s) // a string always encodes
	return string(quoted)
}

// QuoteAll returns a JSON array of strings.
func QuoteAll(items []string) string {
	quoted, _ := json.Marshal(items) // so do strings
	return string(quoted)
}

// Taker returns the taker's side of a trade.
func Taker(buyerIsMaker feeds.Optional[bool]) feeds.Side {
	switch {
	case !buyerIsMaker.Valid:
		return ""
	case buyerIsMaker.Value:
		return feeds.Sell
	}
	return feeds.Buy
}

// NonZero makes absent a price or size that a venue writes as zero for an empty side.
func NonZero(d feeds.Optional[feeds.Decimal]) feeds.Optional[feeds.Decimal] {
	d.Valid = d.Value != feeds.Decimal{}
	return d
}

// Fields returns the scalar members of a JSON object as text, and any other as
// written. It is for errors and acks, and gives nil for anything but an object.
func Fields(data []byte) map[string]string {
	var s scan.Scanner
	s.Reset(data)
	fields := map[string]string{}
	for more := s.Object(); more; more = s.Member() {
		switch key := string(s.Key); s.Peek() {
		case '"':
			fields[key] = string(s.Bytes())
		case 'n':
			s.Skip()
		case '{', '[', 't', 'f':
			fields[key] = string(s.Value())
		default:
			fields[key] = s.ID()
		}
	}
	if s.End() != nil {
		return nil
	}
	return fields
}

// Add appends a zero event and returns it to be filled in, which spares copying a large one.
func Add[E any](events *[]E) *E {
	var zero E
	n := len(*events)
	*events = append(*events, zero)
	return &(*events)[n]
}
