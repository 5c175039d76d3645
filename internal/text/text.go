// Package text makes words from a venue or a user safe to show: no credential,
// no control character, and a bounded length.
package text

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// Redacted stands in for a credential.
const Redacted = "[redacted]"

const (
	maxMessage = 300 // characters
	// A secret shorter than this is hidden only where it is a whole word, since
	// it could be part of any number or name.
	minSubstring = 8
)

// Secrets is a set of values to hide, longest first. Its zero value hides nothing.
type Secrets [][]byte

// With returns the set with more values, in each form that a server may echo them.
func (s Secrets) With(values ...string) Secrets {
	s = slices.Clone(s)
	for _, v := range values {
		if v == "" {
			continue
		}
		quoted, _ := json.Marshal(v) // a string always encodes
		forms := []string{
			v, url.QueryEscape(v), url.PathEscape(v), string(quoted[1 : len(quoted)-1]),
			strings.ReplaceAll(v, "/", `\/`), base64.StdEncoding.EncodeToString([]byte(v)),
		}
		slices.Sort(forms)
		for _, form := range slices.Compact(forms) {
			s = append(s, []byte(form))
		}
	}
	slices.SortStableFunc(s, func(a, b []byte) int { return len(b) - len(a) })
	return s
}

// Scrub returns data without the secrets. It returns data itself if it has none.
func (s Secrets) Scrub(data []byte) []byte {
	for _, secret := range s {
		for from := 0; ; {
			i := bytes.Index(data[from:], secret)
			if i < 0 {
				break
			}
			i += from
			end := i + len(secret)
			if len(secret) < minSubstring && (wordAt(data, i-1) || wordAt(data, end)) {
				from = i + 1
				continue
			}
			data = slices.Concat(data[:i], []byte(Redacted), data[end:])
			from = i + len(Redacted)
		}
	}
	return data
}

func wordAt(data []byte, i int) bool {
	return i >= 0 && i < len(data) && (data[i]-'0' <= 9 || data[i]|0x20-'a' < 26)
}

// Message returns a venue's words fit for an error or a log.
func (s Secrets) Message(words string) string {
	// The cut comes first to bound the work, and is far past what is shown.
	words = string(s.Scrub([]byte(words[:min(len(words), 64<<10)])))
	if runes := []rune(strings.TrimSpace(words)); len(runes) > maxMessage {
		return Printable(string(runes[:maxMessage])) + "…"
	}
	return Printable(strings.TrimSpace(words))
}

// Printable spells out each character that a terminal would act on or hide.
func Printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}
