package testserver

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pricewatch/pricewatch/feeds"
)

func quote(s string) string {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(s) // a string always encodes
	return strings.TrimSuffix(b.String(), "\n")
}

// number writes an id bare if it is one, as venues with numeric ids do.
func number(id string) string {
	if id != "" && id[0] != '0' && strings.Trim(id, "0123456789") == "" {
		return id
	}
	return quote(id)
}

// opt writes ,"key":"value" for a value that is there.
func opt(key string, d feeds.Optional[feeds.Decimal]) string {
	if !d.Valid {
		return ""
	}
	return fmt.Sprintf(`,"%s":"%s"`, key, d.Value)
}

// bare is opt without quotes around the value.
func bare(key string, d feeds.Optional[feeds.Decimal]) string {
	if !d.Valid {
		return ""
	}
	return fmt.Sprintf(`,"%s":%s`, key, d.Value)
}

// padded writes at least that many decimal places.
func padded(d feeds.Decimal, places int) string {
	whole, frac, _ := strings.Cut(d.String(), ".")
	return whole + "." + frac + strings.Repeat("0", max(places-len(frac), 0))
}

func list[T any](items []T, write func(T) string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = write(item)
	}
	return "[" + strings.Join(texts, ",") + "]"
}

func top[T any](items []T, n int) []T { return items[:min(max(n, 0), len(items))] }

// disguise applies the rules that change a data frame's form but not its meaning.
func (s *Server) disguise(frame string) []byte {
	if s.rules.OddJSON {
		frame = odd([]byte(frame))
	}
	if s.rules.Padding > 0 {
		frame = `{"padding":"` + strings.Repeat("x", s.rules.Padding) + `",` + frame[1:]
	}
	return []byte(frame)
}

var quotedFraction = regexp.MustCompile(`^"(-?)(\d+)\.(\d+)"$`)

func odd(value json.RawMessage) string {
	var object map[string]json.RawMessage
	var array []json.RawMessage
	switch {
	case value[0] == '{' && json.Unmarshal(value, &object) == nil:
		members := []string{`"novel" : { "a" : [ 1, null, "\u00e9" ] }`, `"nothing" : null`}
		for _, key := range slices.Backward(slices.Sorted(maps.Keys(object))) {
			members = append(members, quote(key)+" :\t"+odd(object[key]))
			if twin := strings.ToUpper(key); len(key) > 1 && twin != key {
				members = append(members, quote(twin)+`: "0"`)
			}
		}
		return "{\r\n " + strings.Join(members, " ,\n ") + " }"
	case value[0] == '[' && json.Unmarshal(value, &array) == nil:
		return list(array, func(item json.RawMessage) string { return " " + odd(item) + " " })
	case value[0] == '-' || value[0]-'0' <= 9:
		return `"` + string(value) + `"`
	}
	if part := quotedFraction.FindStringSubmatch(string(value)); part != nil {
		digits := strings.TrimLeft(part[2]+part[3], "0")
		return fmt.Sprintf("%s%sE-%d", part[1], digits+"0"[min(len(digits), 1):], len(part[3]))
	}
	return string(value)
}
