// Package stark signs for edgeX V1, with ECDSA on the Stark curve. It stands
// apart from package auth so that only its users compile gnark-crypto.
package stark

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"strconv"
	"strings"

	starkcurve "github.com/consensys/gnark-crypto/ecc/stark-curve"
	"github.com/consensys/gnark-crypto/ecc/stark-curve/ecdsa"
	"github.com/consensys/gnark-crypto/ecc/stark-curve/fr"
	"golang.org/x/crypto/sha3"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/auth/internal/edgextext"
)

// Signer signs with PrivateKey: up to 64 hex digits, with or without 0x.
type Signer struct {
	// OmitY sends only r and s, as edgeX's SDKs do. The docs also ask for the
	// public key's y.
	OmitY bool
}

// Sign implements auth.Signer.
func (s Signer) Sign(r auth.Request) (auth.Signature, error) {
	if err := r.Credentials.Require(auth.FieldPrivateKey); err != nil {
		return auth.Signature{}, err
	}
	key, err := parseKey(r.Credentials.PrivateKey.Reveal())
	if err != nil {
		return auth.Signature{}, r.Credentials.Invalid(auth.FieldPrivateKey, err.Error())
	}
	text, err := edgextext.Build(r.Time, r.Method, r.URL, r.Body)
	if err != nil {
		return auth.Signature{}, err
	}
	signature, err := sign(key, digest(text))
	if err != nil {
		return auth.Signature{}, fmt.Errorf("stark: %w", err)
	}
	if y := key.PublicKey.A.Y.Bytes(); !s.OmitY {
		signature = append(signature, y[:]...)
	}
	return auth.Signature{Text: text, Header: map[string]auth.Secret{
		"X-edgeX-Api-Timestamp": auth.NewSecret(strconv.FormatInt(r.Time.UnixMilli(), 10)),
		"X-edgeX-Api-Signature": auth.NewSecret(hex.EncodeToString(signature)),
	}}, nil
}

// digest is Keccak-256 modulo the curve's order. gnark would truncate the hash
// instead, and leaves one that is already reduced alone.
func digest(text string) []byte {
	keccak := sha3.NewLegacyKeccak256()
	keccak.Write([]byte(text))
	z := new(big.Int).SetBytes(keccak.Sum(nil))
	return z.Mod(z, fr.Modulus()).FillBytes(make([]byte, fr.Bytes))
}

// sign returns r and s, and draws again until r < 2^251, as edgeX's Python SDK does.
func sign(key *ecdsa.PrivateKey, z []byte) ([]byte, error) {
	for {
		signature, err := key.Sign(z, nil)
		if err != nil || signature[0] < 0x08 {
			return signature, err
		}
	}
}

func parseKey(text string) (*ecdsa.PrivateKey, error) {
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x")
	if digits == "" || len(digits) > 2*fr.Bytes {
		return nil, errors.New("must have 1 to 64 hex digits")
	}
	scalar, err := hex.DecodeString(strings.Repeat("0", 2*fr.Bytes-len(digits)) + digits)
	if err != nil {
		return nil, errors.New("is not hexadecimal; copy the Stark private key again")
	}
	d := new(big.Int).SetBytes(scalar)
	if d.Sign() == 0 || d.Cmp(fr.Modulus()) >= 0 {
		return nil, errors.New("is zero or beyond the curve's order; give the Stark key, not the wallet's")
	}
	var public starkcurve.G1Affine
	point := public.ScalarMultiplicationBase(d).Bytes()
	key := new(ecdsa.PrivateKey)
	if _, err := key.SetBytes(append(point[:], scalar...)); err != nil {
		return nil, errors.New("is not a Stark key")
	}
	return key, nil
}
