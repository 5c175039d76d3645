package auth

import (
	"fmt"
	"io"
	"log/slog"

	"github.com/pricewatch/pricewatch/internal/text"
)

// Secret is text that never prints: fmt, slog and encoders all show
// "[redacted]". Its zero value is empty.
type Secret struct {
	// A pointer, because fmt cannot call Format on an unexported field of
	// another struct, and then shows an address and not the text.
	value *string
}

// NewSecret wraps value.
func NewSecret(value string) Secret { return Secret{&value} }

// Reveal returns the text.
func (s Secret) Reveal() string {
	if s.value == nil {
		return ""
	}
	return *s.value
}

// String returns "[redacted]".
func (Secret) String() string { return text.Redacted }

// Format writes "[redacted]" for every verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, text.Redacted) }

// LogValue returns "[redacted]".
func (Secret) LogValue() slog.Value { return slog.StringValue(text.Redacted) }

// MarshalText returns "[redacted]".
func (Secret) MarshalText() ([]byte, error) { return []byte(text.Redacted), nil }

// UnmarshalText lets a settings file hold a Secret.
func (s *Secret) UnmarshalText(value []byte) error {
	*s = NewSecret(string(value))
	return nil
}
