package auth

import (
	"cmp"
	"strconv"
	"time"
)

// Spiral signs for Spiral, with Key and Secret. The socket's login is the
// signature of GET /realtime.
type Spiral struct {
	// Validity is how long a request stays valid, 5s if zero.
	Validity time.Duration
}

// Sign implements Signer.
func (s Spiral) Sign(r Request) (Signature, error) {
	c := r.Credentials
	if err := c.Require(FieldKey, FieldSecret); err != nil {
		return Signature{}, err
	}
	expires := strconv.FormatInt(r.Time.Add(cmp.Or(s.Validity, 5*time.Second)).Unix(), 10)
	text := r.method() + r.url().RequestURI() + expires + string(r.Body)
	return Signature{Text: text, Header: map[string]Secret{
		"api-key":       c.Key,
		"api-expires":   NewSecret(expires),
		"api-signature": hmacHex(c.Secret.Reveal(), text),
	}}, nil
}
