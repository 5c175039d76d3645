package auth_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pricewatch/pricewatch/auth"
)

func TestASecretNeverPrints(t *testing.T) {
	creds := keys("canary")
	signature, _ := auth.Oracle{}.Sign(request("GET", "/", "", 0, auth.Credentials{Key: auth.NewSecret("canary"), Secret: creds.Secret}))
	hidden := struct{ creds auth.Credentials }{creds}
	var out strings.Builder
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		fmt.Fprintf(&out, strings.Repeat(verb, 5), creds.Secret, &creds, hidden, &hidden, signature)
	}
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "a", creds, "b", creds.Secret)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "a", creds, "b", hidden)
	if err := json.NewEncoder(&out).Encode(signature); err != nil || strings.Contains(out.String(), "canary") || strings.Contains(out.String(), "63616e617279") {
		t.Errorf("%v: %s", err, &out)
	}
}

func TestAKeyFileIsReadAgainEachTimeAsPeopleSaveIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	t.Setenv("BOT_KEY", " key\r")
	t.Setenv("BOT_SECRET_FILE", path)
	source := auth.FromEnv("BOT")
	for content, want := range map[string]string{
		"one\n": "one", "\xef\xbb\xbft$w#o=\r\n": "t$w#o=", "\xff\xfea\x00b\x00\r\x00\n\x00": "ab", "\xfe\xff\x00c\x00d": "cd", "e\x00f\x00": "ef",
		"\n": "", "a\x00\x00\x00": "", strings.Repeat("x", 1<<17): "",
	} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		creds, err := source.Credentials(t.Context())
		if creds.Secret.Reveal() != want || creds.Key.Reveal() != "key" || want == "" && (!errors.Is(err, auth.ErrUnusable) || !strings.Contains(err.Error(), "BOT_SECRET_FILE")) {
			t.Errorf("%.20q gave %q, %v", content, creds.Secret.Reveal(), err)
		}
	}
	t.Setenv("BOT_SECRET", "canary")
	if _, err := source.Credentials(t.Context()); err == nil || !strings.Contains(err.Error(), "both BOT_SECRET and BOT_SECRET_FILE") {
		t.Errorf("got %v", err)
	}
}

func TestStampsStayUniqueAndTimelyWhenTheClockGoesBack(t *testing.T) {
	creds := auth.Credentials{Key: auth.NewSecret(fmt.Sprint(time.Now().UnixNano()))}
	synctest.Test(t, func(t *testing.T) {
		var a, b auth.Clock
		seen := map[time.Time]bool{}
		for _, skew := range []time.Duration{10 * time.Minute, 0, -10 * time.Minute, 0, 10 * time.Minute} {
			a.Observe(time.Now().Add(skew), time.Now())
			for i := range 200 {
				clock := []*auth.Clock{&a, &b}[i%2]
				stamp := clock.Stamp(creds, 0)
				if ahead := stamp.Sub(clock.Now()); seen[stamp] || ahead < 0 || ahead > time.Second {
					t.Fatalf("with skew %v, a stamp repeats or is %v ahead", skew, ahead)
				}
				seen[stamp] = true
			}
		}
		if a.Observe(time.Now().Add(-16*time.Minute), time.Now()); a.Offset() != 10*time.Minute || !strings.Contains(fmt.Sprint(a.Err()), "16m ahead of") {
			t.Errorf("beyond the limit: offset %v, %v", a.Offset(), a.Err())
		}
	})
}
