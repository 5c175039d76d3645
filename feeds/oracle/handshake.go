package oracle

import (
	"net/http"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
)

// Refusal is a documented reason for a 401, for errors.Is. ErrWindow and
// ErrReplay are auth.ErrTimestamp, and are retried. The rest are auth.ErrRefused.
type Refusal string

// The refusals, as the server words them.
const (
	ErrMissingKey       Refusal = "Missing API key"
	ErrUnknownKey       Refusal = "Unknown API key"
	ErrMissingSignature Refusal = "Missing signature"
	ErrMissingTimestamp Refusal = "Missing timestamp"
	ErrInvalidTimestamp Refusal = "Invalid timestamp"
	ErrWindow           Refusal = "Timestamp outside allowable window"
	ErrInvalidSignature Refusal = "Invalid signature"
	ErrReplay           Refusal = "Replay detected"
)

const checkProxy = "check that no proxy alters the query or headers"

var remedies = map[Refusal]string{
	ErrMissingKey:       "this server needs credentials, so set Config.Credentials (PRICEWATCH_ORACLE_KEY and PRICEWATCH_ORACLE_SECRET)",
	ErrUnknownKey:       "check that the key is in the server's AUTH_API_KEYS",
	ErrMissingSignature: checkProxy,
	ErrMissingTimestamp: checkProxy,
	ErrInvalidTimestamp: checkProxy,
	ErrWindow:           "keep this machine's clock in sync",
	ErrInvalidSignature: "check the secret, and that no proxy rewrites the path",
	ErrReplay:           "give each process its own key",
}

func (r Refusal) Error() string { return r.Unwrap().Error() + ": " + string(r) }

// Unwrap returns the class.
func (r Refusal) Unwrap() error {
	if r == ErrWindow || r == ErrReplay {
		return auth.ErrTimestamp
	}
	return auth.ErrRefused
}

// explain reads {"message":"Replay detected"}.
func explain(status int, body []byte) *feeds.VenueError {
	if status/100 == 2 {
		return nil
	}
	message := venuekit.Fields(body)["message"]
	if remedy, known := remedies[Refusal(message)]; known && status == http.StatusUnauthorized {
		return &feeds.VenueError{Err: Refusal(message), Remedy: remedy}
	}
	if message == "" {
		return nil
	}
	return &feeds.VenueError{Message: message}
}
