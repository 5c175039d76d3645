package envfile_test

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pricewatch/pricewatch/cmd/pricewatch/internal/envfile"
	"github.com/pricewatch/pricewatch/internal/usertext"
)

func parse(data string) (map[string]string, error) {
	text, err := usertext.Decode([]byte(data))
	if err != nil {
		return nil, err
	}
	return envfile.Parse(text)
}

func TestValuesAreReadIntact(t *testing.T) {
	const pem = "-----BEGIN PRIVATE KEY-----\nAAAA==\n-----END PRIVATE KEY-----"
	for data, want := range map[string]string{
		"S=a$b#c=${D}": "a$b#c=${D}", "S=#a": "#a", "\xef\xbb\xbfS=a\r\n": "a", "\xff\xfeS\x00=\x00\xe9\x00\r\x00\n\x00": "é", "# caf\xe9\rS=a\r": "a",
		"  export S = a b \t\n\n": "a b", "S=a # note \xe9": "a", `S="a #b $c \"d\" \n" # note`: `a #b $c "d" \n`, `S='a\"$b'`: `a\"$b`,
		"S=\u00a0a\u00a0": "a", "S=first\nS=second": "second", "S=": "",
		"S=" + pem + "\nT=1": pem, "S=\"" + strings.ReplaceAll(pem, "\n", "\r\n") + "\"\r\nT=1": pem,
	} {
		got, err := parse(data)
		if value, set := got["S"]; err != nil || !set || value != want {
			t.Errorf("%q gave %q, %v; want %q", data, got, err, want)
		}
	}
}

func TestAnErrorNamesTheLineAndNeverItsValue(t *testing.T) {
	for data, words := range map[string]string{
		"canary": "NAME=value", "S: canary": "NAME=value", `S="canary`: "never closed", `S="can"canary"`: "after its closing quote",
		"S=canary #b": "quote the value", "S=canary\xe9": "UTF-8", "S=“canary”": "straight", "S=-----BEGIN canary": "no END",
	} {
		if _, err := parse("A='1\n2'\n" + data); err == nil || !strings.HasPrefix(err.Error(), "line 3 ") || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "canary") {
			t.Errorf("%q gave %v, want %q", data, err, words)
		}
	}
}

func FuzzEnvFile(f *testing.F) {
	f.Add("export A=\"b\\\"\" # c\r\nD=-----BEGIN\n-----END")
	f.Fuzz(func(t *testing.T, data string) {
		if _, err := parse(data); err != nil && !strings.HasPrefix(err.Error(), "line ") && !strings.Contains(err.Error(), "not text") {
			t.Errorf("the error names no line: %v", err)
		}
		if utf8.ValidString(data) && !strings.ContainsAny(data, "'\r\x00") {
			if got, err := parse("S='" + data + "'"); err != nil || got["S"] != data {
				t.Errorf("%q in quotes gave %q, %v", data, got["S"], err)
			}
		}
	})
}
