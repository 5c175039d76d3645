package auth

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/scan"
)

// Fuze signs Fuze's REST calls, with Key and Secret.
//
// The signed text holds the body as JavaScript would write it after parsing it,
// so the body is sent unchanged and the server arrives at the same text.
type Fuze struct {
	// Offset is added to the timestamp. If nil it is one hour, as in Fuze's
	// samples and SDK. Its prose says zero.
	Offset *time.Duration
}

// Sign implements Signer.
func (f Fuze) Sign(r Request) (Signature, error) {
	c := r.Credentials
	if err := c.Require(FieldKey, FieldSecret); err != nil {
		return Signature{}, err
	}
	body := "{}"
	if len(bytes.TrimSpace(r.Body)) > 0 {
		if err := scan.Check(r.Body); err != nil {
			return Signature{}, fmt.Errorf("%w: Fuze signs only a JSON body: %w", feeds.ErrConfig, err)
		}
		var s scan.Scanner
		s.Reset(r.Body)
		body = stringify(&s)
	}
	query, err := fuzeQuery(r.url().RawQuery)
	if err != nil {
		return Signature{}, err
	}
	ts := strconv.FormatInt(r.Time.Add(*cmp.Or(f.Offset, new(time.Hour))).Unix(), 10)
	text := `{"body":` + body + `,"query":` + query + `,"url":` + jsQuote(r.path()) + `,"ts":"` + ts + `"}`
	header := map[string]Secret{"X-API-KEY": c.Key, "X-TIMESTAMP": NewSecret(ts), "X-SIGNATURE": hmacHex(c.Secret.Reveal(), text)}
	if len(r.Body) > 0 {
		header["Content-Type"] = NewSecret("application/json")
	}
	return Signature{Text: text, Header: header}, nil
}

func fuzeQuery(raw string) (string, error) {
	var query jsObject
	for pair := range strings.SplitSeq(raw, "&") {
		values, err := url.ParseQuery(pair)
		if err != nil {
			return "", fmt.Errorf("%w: the query cannot be signed; percent-encode it: %w", feeds.ErrConfig, err)
		}
		for key := range values {
			if repeated := query.set(key, jsQuote(values.Get(key))); repeated {
				return "", fmt.Errorf("%w: how Fuze signs the repeated query key %q is unknown; send it once", feeds.ErrConfig, key)
			}
		}
	}
	return query.String(), nil
}

// stringify returns JSON.stringify(JSON.parse(value)).
func stringify(s *scan.Scanner) string {
	switch s.Peek() {
	case '{':
		var object jsObject
		for more := s.Object(); more; more = s.Member() {
			key := string(s.Key)
			object.set(key, stringify(s))
		}
		return object.String()
	case '[':
		var items []string
		for more := s.Array(); more; more = s.Item() {
			items = append(items, stringify(s))
		}
		return "[" + strings.Join(items, ",") + "]"
	case '"':
		return jsQuote(string(s.Bytes()))
	case 't', 'f', 'n':
		return string(s.Value())
	}
	number, err := strconv.ParseFloat(string(s.Value()), 64)
	if err != nil {
		return "null" // as JavaScript writes Infinity
	}
	if number == 0 {
		return "0" // and never -0
	}
	text, _ := json.Marshal(number) // finite, and in JavaScript's notation
	return string(text)
}

// jsObject keeps keys in JavaScript's order: array indexes rising, then the rest as added.
type jsObject struct {
	keys   []string
	values map[string]string
}

func (o *jsObject) set(key, value string) (repeated bool) {
	if o.values == nil {
		o.values = map[string]string{}
	}
	if _, repeated = o.values[key]; !repeated {
		o.keys = append(o.keys, key)
	}
	o.values[key] = value
	return repeated
}

func (o *jsObject) String() string {
	rank := func(key string) uint64 {
		if n, err := strconv.ParseUint(key, 10, 32); err == nil && strconv.FormatUint(n, 10) == key {
			return n
		}
		return math.MaxUint32
	}
	members := slices.Clone(o.keys)
	slices.SortStableFunc(members, func(a, b string) int { return cmp.Compare(rank(a), rank(b)) })
	for i, key := range members {
		members[i] = jsQuote(key) + ":" + o.values[key]
	}
	return "{" + strings.Join(members, ",") + "}"
}

// jsQuote differs from encoding/json in leaving U+2028, U+2029 and HTML alone.
func jsQuote(s string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, r := range s {
		if i := strings.IndexRune("\"\\\b\f\n\r\t", r); i >= 0 {
			b.WriteString(`\` + `"\bfnrt`[i:i+1])
		} else if r < ' ' {
			fmt.Fprintf(&b, `\u%04x`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String() + `"`
}
