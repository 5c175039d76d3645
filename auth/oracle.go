package auth

import (
	"crypto/sha256"
	"encoding/hex"
)

// Oracle signs for the Oracle App Backend, with Key and Secret. The signature
// covers the path without its query.
type Oracle struct {
	// InQuery puts the signature in the query, as a WebSocket upgrade needs.
	InQuery bool
}

// Sign implements Signer.
func (o Oracle) Sign(r Request) (Signature, error) {
	c := r.Credentials
	if err := c.Require(FieldKey, FieldSecret); err != nil {
		return Signature{}, err
	}
	bodyHash := sha256.Sum256(r.Body)
	text := r.method() + r.path() + r.millis() + hex.EncodeToString(bodyHash[:])
	signature, timestamp := hmacHex(c.Secret.Reveal(), text), NewSecret(r.millis())
	if o.InQuery {
		return Signature{Text: text, Query: map[string]Secret{"apiKey": c.Key, "signature": signature, "timestamp": timestamp}}, nil
	}
	return Signature{Text: text, Header: map[string]Secret{"x-api-key": c.Key, "x-signature": signature, "x-timestamp": timestamp}}, nil
}
