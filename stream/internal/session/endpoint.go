package session

import (
	"context"
	"net/http"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
)

// Endpoint is one kind of socket. Package stream documents the fields that its Endpoint shares.
type Endpoint struct {
	URL, Key string
	Header   http.Header

	// Credentials is asked before each dial, and returns none for an unsigned one.
	Credentials func(ctx context.Context, private bool) (auth.Credentials, error)
	Signer      auth.Signer
	Login       func(auth.Request) ([]byte, error)
	Tick        time.Duration

	Subscribe, Unsubscribe func(Request) []byte
	Unacked                bool
	Ping                   func(now time.Time) []byte
	// Read reads a connection's socket until it fails. It has a goroutine of its own.
	Read func(*Conn) error

	MaxInFlight, MaxBatch       int // at least 1
	MaxRequestSize, MaxChannels int
	SendInterval, Lifetime      time.Duration
	Discards                    bool
}

// Channel is something to subscribe to. Package stream documents the fields, in Route.
type Channel struct {
	ID      int
	Name    string
	Batch   string
	Private bool
}

// Request is stream.Request.
type Request struct {
	ID       uint64
	Channels []string
	Active   []string
}

// Ack is stream.Ack.
type Ack struct {
	Login   bool
	ID      uint64
	Channel string
	Err     *feeds.VenueError
}
