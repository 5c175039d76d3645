// Package recording reads and writes the file format that docs/recording.md
// describes. Every version that was released must stay readable.
package recording

import (
	"encoding/json"
	"time"
	"unicode/utf8"

	"github.com/pricewatch/pricewatch/feeds"
)

const (
	formatName = "pricewatch-recording"
	version    = 1
	// MaxLine leaves room for the largest reply or default frame with every byte escaped.
	MaxLine = 256 << 20
)

type header struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	Venue   string `json:"venue"`
}

// Type says what an Entry records.
type Type string

// The types of entry.
const (
	Subscribe   Type = "subscribe"   // Member joined Feed
	Unsubscribe Type = "unsubscribe" // Member left
	Join        Type = "join"        // Conn began to serve Feed
	Up          Type = "up"          // and the venue confirmed it
	Down        Type = "down"        // Conn stopped carrying Feed, for Cause
	Leave       Type = "leave"       // Conn no longer serves Feed
	Cover       Type = "cover"       // Other had delivered all that was sent before At, when Conn was up
	Expire      Type = "expire"      // a wait on Feed's events of Kind ran out
	Frame       Type = "frame"       // Conn received Data
	Snapshot    Type = "snapshot"    // Path answered Feed's book with Data
	Catalog     Type = "catalog"     // Path answered with the venue's symbols
	End         Type = "end"         // the recording was closed
)

// Entry is one line after the header.
type Entry struct {
	Type   Type      `json:"type"`
	At     time.Time `json:"at"`
	Conn   int       `json:"conn,omitempty"`
	Feed   int       `json:"feed,omitempty"`
	Other  int       `json:"other,omitempty"`
	Member int       `json:"member,omitempty"`
	// Subscription is the first Member of the same topic. Early files lack it, and there the members of a topic share At.
	Subscription int           `json:"subscription,omitempty"`
	Channel      string        `json:"channel,omitempty"`
	Wildcard     string        `json:"wildcard,omitempty"`
	Kind         feeds.Kind    `json:"kind,omitempty"`
	Symbol       string        `json:"symbol,omitempty"`
	Depth        int           `json:"depth,omitempty"`
	Interval     time.Duration `json:"interval,omitempty"`
	Cause        feeds.Cause   `json:"cause,omitempty"`
	Path         string        `json:"path,omitempty"`
	Data         []byte        `json:"-"`
}

// line is an Entry as stored. Data that is not UTF-8 goes in base64, so that every byte survives.
type line struct {
	Entry
	Text   string `json:"data,omitempty"`
	Base64 []byte `json:"base64,omitempty"`
}

func (e Entry) encode(enc *json.Encoder) error {
	e.At = e.At.UTC()
	if utf8.Valid(e.Data) {
		return enc.Encode(line{Entry: e, Text: string(e.Data)})
	}
	return enc.Encode(line{Entry: e, Base64: e.Data})
}
