package auth

import (
	"encoding/base64"

	"github.com/pricewatch/pricewatch/auth/internal/edgextext"
)

// EdgeX signs for edgeX V2, with Key, Secret and Passphrase. Package stark signs for V1.
type EdgeX struct{}

// Sign implements Signer.
func (EdgeX) Sign(r Request) (Signature, error) {
	c := r.Credentials
	if err := c.Require(FieldKey, FieldSecret, FieldPassphrase); err != nil {
		return Signature{}, err
	}
	text, err := edgextext.Build(r.Time, r.Method, r.URL, r.Body)
	if err != nil {
		return Signature{}, err
	}
	key := base64.StdEncoding.EncodeToString([]byte(c.Secret.Reveal()))
	return Signature{Text: text, Header: map[string]Secret{
		"X-edgeX-Api-Key":    c.Key,
		"X-edgeX-Passphrase": c.Passphrase,
		"X-edgeX-Timestamp":  NewSecret(r.millis()),
		"X-edgeX-Signature":  hmacHex(key, text),
	}}, nil
}
