package auth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"sync"
	"testing"

	"github.com/pricewatch/pricewatch/auth"
)

var rsaKey = sync.OnceValue(func() *rsa.PrivateKey {
	key, _ := rsa.GenerateKey(rand.Reader, 2048)
	return key
})

func pemOf(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func rsaKeys(key string) auth.Credentials {
	return auth.Credentials{Key: auth.NewSecret("key"), PrivateKey: auth.NewSecret(key)}
}

// textbookSignature is PKCS#1 v1.5 with SHA-256, on math/big alone.
func textbookSignature(key *rsa.PrivateKey, text string) string {
	padded, _ := hex.DecodeString(fmt.Sprintf("0001%s003031300d060960864801650304020105000420%x", strings.Repeat("ff", 256-54), sha256.Sum256([]byte(text))))
	return base64.StdEncoding.EncodeToString(new(big.Int).Exp(new(big.Int).SetBytes(padded), key.D, key.N).FillBytes(make([]byte, 256)))
}

func TestForePaaSVectorsWithKeysInEveryForm(t *testing.T) {
	der, _ := x509.MarshalPKCS8PrivateKey(rsaKey())
	block := pemOf("PRIVATE KEY", der)
	for _, key := range []string{
		block, pemOf("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey())), "Bag Attributes\n" + block,
		base64.StdEncoding.EncodeToString(der), base64.StdEncoding.EncodeToString(x509.MarshalPKCS1PrivateKey(rsaKey())),
		strings.ReplaceAll(block, "\n", `\n`), strings.ReplaceAll(block, "\n", "\r\n"), strings.ReplaceAll(block, "\n", `\r\n`), strings.ReplaceAll(block, "\n", " "),
	} {
		for _, v := range [][4]string{
			{
				"POST", "https://h/api/user/openapi/authorize", `{"marchantUserId":"user-1","userEmail":"user-1@example.com"}`,
				"POST\napplication/json\n/api/user/openapi/authorize\n{\"marchantUserId\":\"user-1\",\"userEmail\":\"user-1@example.com\"}\n1704067200000\na1b2c3d4e5f6",
			},
			{"GET", "/api/market/openapi/category", "", "GET\napplication/json\n/api/market/openapi/category\n\n1704067200000\na1b2c3d4e5f6"},
		} {
			s, err := auth.ForePaaS{Nonce: "a1b2c3d4e5f6"}.Sign(request(v[0], v[1], v[2], 1704067200000, rsaKeys(key)))
			if err != nil || s.Text != v[3] || s.Header["X-Signature"].Reveal() != textbookSignature(rsaKey(), v[3]) {
				t.Fatalf("key %.40q: %q, %v", key, s.Text, err)
			}
		}
	}
}

func TestAnUnusableRSAKeyIsNamedForWhatItIs(t *testing.T) {
	ec, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	ecDER, _ := x509.MarshalPKCS8PrivateKey(ec)
	whole := pemOf("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey()))
	for key, words := range map[string]string{
		pemOf("ENCRYPTED PRIVATE KEY", ecDER):                                     "is encrypted",
		strings.Replace(whole, "-----\n", "-----\nProc-Type: 4,ENCRYPTED\n\n", 1): "is encrypted",
		pemOf("PRIVATE KEY", ecDER):                                               "not an RSA key",
		pemOf("PUBLIC KEY", ecDER):                                                "public key",
		pemOf("OPENSSH PRIVATE KEY", ecDER):                                       "OpenSSH",
		whole[:500]:                                                               "whole PEM",
	} {
		if _, err := (auth.ForePaaS{}).Sign(request("GET", "/", "", 0, rsaKeys(key))); !errors.Is(err, auth.ErrUnusable) || !strings.Contains(err.Error(), words) {
			t.Errorf("%.40q gave %v, want %q", key, err, words)
		}
	}
}

func FuzzRSAKey(f *testing.F) {
	f.Add(pemOf("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey())))
	f.Add("MAMCAQA=")
	f.Fuzz(func(t *testing.T, key string) {
		if _, err := (auth.ForePaaS{}).Sign(request("GET", "/", "", 0, rsaKeys(key))); err != nil && !errors.Is(err, auth.ErrUnusable) {
			t.Errorf("untyped error: %v", err)
		}
	})
}
