package testserver

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/pricewatch/pricewatch/auth"
)

const maxRemembered = 1 << 18 // signatures and tokens

// keyring is the credentials that a fake accepts, and what it has seen of them.
type keyring struct {
	current   auth.Credentials
	secrets   map[string]string // by key; empty if Oracle's authentication is off
	stark     point
	rsa       *rsa.PublicKey
	used      map[string]bool
	tokens    map[string]time.Time
	rotations int
}

func newRSAKey() string {
	key, _ := rsa.GenerateKey(rand.Reader, 2048) // fails only for a bad size
	der, _ := x509.MarshalPKCS8PrivateKey(key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

var firstRSAKey = sync.OnceValue(newRSAKey)

func testCredentials(venue Venue, rotation int) auth.Credentials {
	suffix := ""
	if rotation > 0 {
		suffix = fmt.Sprint("-", rotation)
	}
	c := auth.Credentials{
		Account: "42", Key: auth.NewSecret("test-key" + suffix), Secret: auth.NewSecret("test-secret" + suffix),
		Passphrase: auth.NewSecret("test-passphrase" + suffix), UserID: "user-1", UserEmail: "user-1@example.com",
	}
	switch {
	case venue == EdgeXV1:
		c.PrivateKey = auth.NewSecret(fmt.Sprintf("0x%x", 0x1234567890abcdef+int64(rotation)))
	case venue == ForePaaS && rotation == 0:
		c.PrivateKey = auth.NewSecret(firstRSAKey())
	case venue == ForePaaS:
		c.PrivateKey = auth.NewSecret(newRSAKey())
	}
	return c
}

func (k *keyring) init(venue Venue, opts Options) error {
	if opts.APIKeys == nil || venue != Oracle {
		if opts.Credentials.IsZero() {
			opts.Credentials = testCredentials(venue, 0)
		}
		return k.set(venue, opts.Credentials)
	}
	k.secrets = map[string]string{}
	for i, pair := range strings.FieldsFunc(*opts.APIKeys, func(r rune) bool { return r == ',' }) {
		key, secret, _ := strings.Cut(strings.TrimSpace(pair), ":")
		if key == "" || secret == "" {
			return fmt.Errorf("entry %d of AUTH_API_KEYS is not key:secret", i+1)
		}
		if k.secrets[key] = secret; i == 0 {
			k.current = auth.Credentials{Key: auth.NewSecret(key), Secret: auth.NewSecret(secret)}
		}
	}
	return nil
}

func (k *keyring) set(venue Venue, c auth.Credentials) (err error) {
	k.current, k.secrets = c, map[string]string{c.Key.Reveal(): c.Secret.Reveal()}
	switch venue {
	case EdgeXV1:
		k.stark, err = starkPublicKey(c.PrivateKey.Reveal())
	case ForePaaS:
		k.rsa, err = rsaPublicKey(c.PrivateKey.Reveal())
	default:
		err = c.Require(auth.FieldKey, auth.FieldSecret)
	}
	return err
}

func rsaPublicKey(text string) (*rsa.PublicKey, error) {
	if block, _ := pem.Decode([]byte(strings.ReplaceAll(text, `\n`, "\n"))); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(*rsa.PrivateKey); ok {
			return &key.PublicKey, nil
		}
		if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
			return &key.PublicKey, nil
		}
	}
	return nil, errors.New("the fake's PRIVATE_KEY must be an unencrypted RSA key in PEM")
}

// Keys returns the credentials that the fake accepts now.
func (s *Server) Keys() auth.Credentials {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keys.current
}

// Credentials makes the Server an auth.Source that always gives its Keys.
func (s *Server) Credentials(context.Context) (auth.Credentials, error) { return s.Keys(), nil }

// Rotate makes new credentials and voids the old. Open connections carry on.
func (s *Server) Rotate() auth.Credentials {
	s.mu.Lock()
	defer s.unlock()
	s.keys.rotations++
	_ = s.keys.set(s.Venue, testCredentials(s.Venue, s.keys.rotations)) // these are well-formed
	return s.keys.current
}

// fresh reports whether a signature or nonce is new, and remembers it.
func (s *Server) fresh(value string) bool {
	if s.keys.used[value] {
		s.stats.Reused++
		return false
	}
	if s.keys.used == nil || len(s.keys.used) >= maxRemembered {
		s.keys.used = map[string]bool{}
	}
	s.keys.used[value] = true
	return true
}

// timely reports whether a signed time is within the venue's usual window, or the rule's.
func (s *Server) timely(t time.Time, usual time.Duration) bool {
	if s.rules.ClockWindow > 0 {
		usual = s.rules.ClockWindow
	}
	return s.now().Sub(t).Abs() <= usual
}

// verdict counts the outcome of a check, and returns the problem as the venue words it.
func (s *Server) verdict(problem string, r *http.Request, frame []byte) string {
	if problem == "" {
		s.stats.Signatures++
		return ""
	}
	s.stats.Refused++
	if !s.rules.EchoCredentials {
		return problem
	}
	echo := fmt.Sprintf("%s: %s", problem, frame)
	if r != nil {
		echo += r.URL.RawQuery
		for name, values := range r.Header {
			if name = strings.ToLower(name); strings.HasPrefix(name, "x-") || strings.HasPrefix(name, "api-") || name == "authorization" {
				echo += " " + values[0]
			}
		}
	}
	return echo
}

func macMatches(key, text, signature string) bool {
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write([]byte(text))
	return hmac.Equal([]byte(hex.EncodeToString(mac.Sum(nil))), []byte(signature))
}
