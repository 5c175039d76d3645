package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// Signer implements one venue's scheme. It sends nothing and reads no clock,
// and it must be safe for concurrent use.
type Signer interface {
	Sign(Request) (Signature, error)
}

// Request is what a Signer signs.
type Request struct {
	Method      string
	URL         *url.URL
	Body        []byte
	Time        time.Time // see Clock.Stamp
	Credentials Credentials
}

func (r Request) method() string {
	if r.Method == "" {
		return http.MethodGet
	}
	return strings.ToUpper(r.Method)
}

func (r Request) url() *url.URL {
	if r.URL == nil {
		return &url.URL{}
	}
	return r.URL
}

// path returns the path as it goes on the wire.
func (r Request) path() string {
	path, _, _ := strings.Cut(r.url().RequestURI(), "?")
	return path
}

func (r Request) millis() string { return strconv.FormatInt(r.Time.UnixMilli(), 10) }

// Signature is what a Signer adds to a request.
type Signature struct {
	Text   string // what was signed, to debug a refusal; it holds no credential
	Header map[string]Secret
	Query  map[string]Secret
}

// Apply adds the signature to a request's URL and headers.
func (s Signature) Apply(u *url.URL, h http.Header) {
	for name, value := range s.Header {
		h.Set(name, value.Reveal())
	}
	added := url.Values{}
	for name, value := range s.Query {
		added.Set(name, value.Reveal())
	}
	if len(added) > 0 {
		u.RawQuery = strings.TrimPrefix(u.RawQuery+"&"+added.Encode(), "&")
	}
}

func hmacHex(key, text string) Secret {
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write([]byte(text))
	return NewSecret(hex.EncodeToString(mac.Sum(nil)))
}
