package stark_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/auth/stark"
	"github.com/pricewatch/pricewatch/testserver"
)

func sign(signer stark.Signer, key string) (string, error) {
	s, err := signer.Sign(auth.Request{Credentials: auth.Credentials{PrivateKey: auth.NewSecret(key)}})
	return s.Header["X-edgeX-Api-Signature"].Reveal(), err
}

func TestKeysAreReadAsPeopleWriteThem(t *testing.T) {
	const y = "04341be0b9057298627f3b0b71c417857e34f8b52101c37427a1213277e7f5b8"
	for _, key := range []string{"1234567890abcdef", "0x01234567890ABCDEF", " 0X" + strings.Repeat("0", 48) + "1234567890abcdef\n"} {
		if got, err := sign(stark.Signer{}, key); err != nil || len(got) != 192 || got[128:] != y {
			t.Errorf("%q gave %s, %v", key, got, err)
		}
	}
	for _, key := range []string{"", "0x", "0x000", "xyz", "-1", "0800000000000010ffffffffffffffffb781126dcae7b2321e66a241adc64d2f", strings.Repeat("1", 65)} {
		if _, err := sign(stark.Signer{}, key); !errors.Is(err, auth.ErrUnusable) || len(key) > 4 && strings.Contains(err.Error(), key) {
			t.Errorf("%q gave %v", key, err)
		}
	}
}

func TestAThousandSignaturesPassTheFakesVerifier(t *testing.T) {
	fake := testserver.New(t, testserver.EdgeXV1, nil)
	defer http.DefaultClient.CloseIdleConnections()
	seen, zeroR, zeroS := map[string]bool{}, 0, 0
	for i := range 1000 {
		transport := &auth.Transport{Signer: stark.Signer{OmitY: i%2 == 0}, Credentials: fake}
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprintf("http%s/api/v1/private/x?n=%d", fake.URL[2:], i), nil)
		resp, err := transport.RoundTrip(req)
		if err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
			t.Fatalf("signature %d: %v, %v", i, resp, err)
		}
		signature := resp.Request.Header.Get("X-edgeX-Api-Signature")
		if seen[signature[:64]] || len(signature) != 128+64*(i%2) {
			t.Fatalf("signature %d repeats a nonce, or has the wrong length: %s", i, signature)
		}
		if seen[signature[:64]] = true; signature[:2] == "00" {
			zeroR++
		}
		if signature[64:66] == "00" {
			zeroS++
		}
	}
	if zeroR == 0 || zeroS == 0 { // about 125 and 250 are expected
		t.Errorf("%d r and %d s had a leading zero byte", zeroR, zeroS)
	}
}

func FuzzStarkKey(f *testing.F) {
	f.Add("0x1234567890abcde")
	f.Fuzz(func(t *testing.T, key string) {
		if got, err := sign(stark.Signer{}, key); err == nil && len(got) != 192 || err != nil && !errors.Is(err, auth.ErrUnusable) {
			t.Errorf("%q gave %s, %v", key, got, err)
		}
	})
}

func Example() {
	creds := auth.Credentials{PrivateKey: auth.NewSecret("0x1234567890abcdef")}
	signature, err := stark.Signer{}.Sign(auth.Request{
		Method: "GET", URL: &url.URL{Path: "/api/v1/private/ws", RawQuery: "accountId=42"}, Time: time.UnixMilli(1700000000000), Credentials: creds,
	})
	fmt.Println(signature.Text, signature.Header["X-edgeX-Api-Signature"], err)
	// Output: 1700000000000GET/api/v1/private/wsaccountId=42 [redacted] <nil>
}
