package auth

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// Classes of failure, for errors.Is.
var (
	// ErrRefused means that the venue refused the credentials.
	ErrRefused = errors.New("credentials refused")
	// ErrTimestamp means that the venue refused only the request's time, so a new
	// signature on a corrected clock may pass.
	ErrTimestamp = errors.New("timestamp refused")
	// ErrUnusable means that credentials are missing or malformed, or may not be
	// sent to that address. Nothing was sent.
	ErrUnusable = errors.New("credentials unusable")
)

// Credentials is what a venue issued. Each signer needs some of the fields.
type Credentials struct {
	Account    string
	Key        Secret
	Secret     Secret
	Passphrase Secret
	PrivateKey Secret
	UserID     string
	UserEmail  string

	prefix string // of the variables that they came from
}

// Field names a field of Credentials by the suffix of its variable.
type Field string

// The fields of Credentials.
const (
	FieldAccount    Field = "ACCOUNT"
	FieldKey        Field = "KEY"
	FieldSecret     Field = "SECRET"
	FieldPassphrase Field = "PASSPHRASE"
	FieldPrivateKey Field = "PRIVATE_KEY"
	FieldUserID     Field = "USER_ID"
	FieldUserEmail  Field = "USER_EMAIL"
)

// Get returns one field.
func (c Credentials) Get(f Field) Secret {
	switch f {
	case FieldAccount:
		return NewSecret(c.Account)
	case FieldKey:
		return c.Key
	case FieldSecret:
		return c.Secret
	case FieldPassphrase:
		return c.Passphrase
	case FieldPrivateKey:
		return c.PrivateKey
	case FieldUserID:
		return NewSecret(c.UserID)
	case FieldUserEmail:
		return NewSecret(c.UserEmail)
	}
	return Secret{}
}

// IsZero reports whether there are no credentials at all.
func (c Credentials) IsZero() bool {
	return c.Account+c.Key.Reveal()+c.Secret.Reveal()+c.Passphrase.Reveal()+c.PrivateKey.Reveal() == ""
}

// Require returns an ErrUnusable that names each of the fields that is empty,
// or one that could not go in a header.
func (c Credentials) Require(fields ...Field) error {
	var missing []string
	for _, f := range fields {
		value := c.Get(f).Reveal()
		if value == "" {
			missing = append(missing, c.prefix+string(f))
		}
		if f != FieldPrivateKey && strings.ContainsFunc(value, unicode.IsControl) {
			return c.Invalid(f, "holds a line break or control character; remove it")
		}
	}
	switch {
	case missing == nil:
		return nil
	case c.prefix == "":
		return fmt.Errorf("%w: they lack %s; give a Credentials source that has it", ErrUnusable, strings.Join(missing, " and "))
	}
	return fmt.Errorf("%w: set %s, or the _FILE form", ErrUnusable, strings.Join(missing, " and "))
}

// Invalid returns an ErrUnusable that names a field, by its variable if it came
// from one, followed by problem.
func (c Credentials) Invalid(f Field, problem string) error {
	return fmt.Errorf("%w: %s%s %s", ErrUnusable, c.prefix, f, problem)
}

// Source gives the current credentials. It must be safe for concurrent use.
//
// An error that wraps ErrUnusable ends a stream that has never connected. Any
// other, such as a vault that is down, is retried.
type Source interface {
	Credentials(ctx context.Context) (Credentials, error)
}

// Credentials makes fixed credentials a Source.
func (c Credentials) Credentials(context.Context) (Credentials, error) { return c, nil }

// SourceFunc makes a function a Source.
type SourceFunc func(ctx context.Context) (Credentials, error)

// Credentials calls f.
func (f SourceFunc) Credentials(ctx context.Context) (Credentials, error) { return f(ctx) }
