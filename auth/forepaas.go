package auth

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"regexp"
	"strings"
)

// ForePaaS signs ForePaaS's merchant calls, with Key and PrivateKey. The
// signature covers the path without its query.
//
// PrivateKey is an unencrypted RSA key in PKCS#8 or PKCS#1, as PEM or bare
// base64. Its line breaks may be CRLF, spaces or written as \n.
type ForePaaS struct {
	// Nonce replaces the random nonce, to reproduce a signature. Leave it empty otherwise.
	Nonce string
}

// Sign implements Signer.
func (f ForePaaS) Sign(r Request) (Signature, error) {
	c := r.Credentials
	if err := c.Require(FieldKey, FieldPrivateKey); err != nil {
		return Signature{}, err
	}
	key, err := parseRSAKey(c.PrivateKey.Reveal())
	if err != nil {
		return Signature{}, c.Invalid(FieldPrivateKey, err.Error())
	}
	nonce := f.Nonce
	if nonce == "" {
		var random [16]byte
		_, _ = rand.Read(random[:]) // documented never to fail
		nonce = hex.EncodeToString(random[:])
	}
	const contentType = "application/json"
	text := strings.Join([]string{r.method(), contentType, r.path(), string(r.Body), r.millis(), nonce}, "\n")
	digest := sha256.Sum256([]byte(text))
	signature, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest[:])
	if err != nil {
		return Signature{}, c.Invalid(FieldPrivateKey, "cannot sign: "+err.Error())
	}
	return Signature{Text: text, Header: map[string]Secret{
		"X-API-KEY":    c.Key,
		"X-Signature":  NewSecret(base64.StdEncoding.EncodeToString(signature)),
		"X-Timestamp":  NewSecret(r.millis()),
		"X-Nonce":      NewSecret(nonce),
		"Content-Type": NewSecret(contentType),
	}}, nil
}

// encoding/pem insists on line breaks, which variables and forms often lose.
var pemBlock = regexp.MustCompile(`(?s)-----BEGIN ([A-Z ]*PRIVATE KEY)-----(.*?)-----END`)

func parseRSAKey(text string) (*rsa.PrivateKey, error) {
	if len(text) > maxKeyFile {
		return nil, errors.New("is over the limit of 64 KiB")
	}
	text = strings.NewReplacer(`\r`, " ", `\n`, " ").Replace(text)
	if block := pemBlock.FindStringSubmatch(text); block != nil {
		if strings.Contains(block[0], "ENCRYPTED ") || strings.Contains(block[0], ",ENCRYPTED") {
			return nil, errors.New("is encrypted; decrypt it with: openssl pkey -in KEY -out PLAIN")
		}
		if block[1] == "OPENSSH PRIVATE KEY" {
			return nil, errors.New("is in OpenSSH's format; convert it with: ssh-keygen -p -m PKCS8 -f KEY")
		}
		text = block[2]
	} else if strings.Contains(text, "PUBLIC KEY-----") {
		return nil, errors.New("is a public key; give the private one")
	}
	der, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.Join(strings.Fields(text), ""), "="))
	if err != nil {
		return nil, errors.New("is neither a whole PEM block nor base64; copy the key again")
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	parsed, err := x509.ParsePKCS8PrivateKey(der)
	if key, ok := parsed.(*rsa.PrivateKey); ok && err == nil {
		return key, nil
	}
	if _, ecErr := x509.ParseECPrivateKey(der); err == nil || ecErr == nil {
		return nil, errors.New("is not an RSA key; ForePaaS signs with RSA")
	}
	return nil, errors.New("is not an unencrypted RSA key in PKCS#8 or PKCS#1; it may be cut short or encrypted")
}
