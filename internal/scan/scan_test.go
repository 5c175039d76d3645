package scan_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/scan"
)

// tree reads a value into what encoding/json makes of it with UseNumber.
func tree(s *scan.Scanner) any {
	switch s.Peek() {
	case '{':
		object := map[string]any{}
		for more := s.Object(); more; more = s.Member() {
			key := string(s.Key)
			object[key] = tree(s)
		}
		return object
	case '[':
		array := []any{}
		for more := s.Array(); more; more = s.Item() {
			array = append(array, tree(s))
		}
		return array
	case '"':
		return string(s.Bytes())
	case 't', 'f':
		return s.Bool().Value
	}
	if s.Null() {
		return nil
	}
	return json.Number(s.Scalar())
}

func FuzzScannerAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		`{"a":1,"a long key, of many words":[true,null,-0.5e+7],"\u00e9\ud800":"é\n\"","b" : { } ,"":[ ]}`, `{"a":01}`, `[1,]`, `"\x"`, "\"\x7f\xff\"", `{"a":1,"bcdefgh"x:2,"ijklmnopqrstuvwxyz":3}`, "1\x00",
	} {
		f.Add([]byte(seed), []byte(seed))
	}
	f.Add([]byte(`{"a":1,"a key of twenty bytes":2,"b":3}`), []byte(`{"a":1,"a key of twenty byte5":2,"b"3}`))
	f.Add([]byte(`{"a":{"b":1,"c":"and some room"}}`), []byte(`{"a":,"b":1{"c":"and some room"}}`))
	f.Fuzz(func(t *testing.T, before, data []byte) {
		var s scan.Scanner
		for range 2 { // so that it has guesses at the keys
			s.Reset(before)
			s.Skip()
		}
		s.Reset(data)
		s.Skip()
		err := s.End()
		if fresh := scan.Check(data); fmt.Sprint(fresh) != fmt.Sprint(err) {
			t.Fatalf("%q gave %v, but %v after %q", data, fresh, err, before)
		}
		if err != nil && strings.Contains(err.Error(), "nested") {
			return
		}
		if valid := json.Valid(data); valid != (err == nil) {
			t.Fatalf("%q: valid is %v, but Check gave %v", data, valid, err)
		} else if !valid {
			return
		}
		var want any
		dec := json.NewDecoder(bytes.NewReader(data))
		dec.UseNumber()
		s.Reset(data)
		if got := tree(&s); dec.Decode(&want) != nil || s.End() != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%q: got %v, want %v", data, got, want)
		}
	})
}

func FuzzLevelsAgreeWithEncodingJSONAndMathBig(f *testing.F) {
	f.Add(`"61837.63000000"`, `"0.00014000"`)
	f.Add(`"1234567.123456789"`, `12345678901234567.1234567890123456789`)
	f.Add(`-1.5e3`, `"007."`)
	f.Add(`"1\u0030"`, `01`)
	f.Fuzz(func(t *testing.T, price, size string) {
		pair, record := "["+price+","+size+"]", `{"price":`+price+`,"size":`+size+"}"
		var s scan.Scanner
		s.Reset([]byte("[" + pair + "," + pair + "]"))
		pairs, pairsErr := s.Pairs(nil), s.End()
		s.Reset([]byte("[" + record + "," + record + "]"))
		records, recordsErr := s.Records(nil), s.End()
		if pairsErr == nil && !json.Valid([]byte("["+pair+","+pair+"]")) || recordsErr == nil && !json.Valid([]byte("["+record+","+record+"]")) {
			t.Fatalf("invalid JSON passed: %s", pair)
		}
		if !json.Valid([]byte(price)) || !json.Valid([]byte(size)) {
			return
		}
		var want [2]feeds.Decimal
		for i, text := range []string{price, size} {
			_ = json.Unmarshal([]byte(text), &text) // a bare number stays as it is
			var err error
			if want[i], err = feeds.ParseDecimal(strings.Trim(text, map[bool]string{true: " \t\r\n"}[!strings.Contains([]string{price, size}[i], `"`)])); err != nil {
				if pairsErr == nil || recordsErr == nil {
					t.Fatalf("%s passed", pair)
				}
				return
			}
			if exact, ok := new(big.Rat).SetString(text); ok && len(text) < 20 && !strings.ContainsAny(text, "eE") && exact.FloatString(19) != mustRat(want[i].String()).FloatString(19) {
				t.Fatalf("%s gave %s", text, want[i])
			}
		}
		if levels := slices.Repeat([]feeds.Level{{Price: want[0], Size: want[1]}}, 2); pairsErr != nil || recordsErr != nil || !slices.Equal(pairs, levels) || !slices.Equal(records, levels) {
			t.Fatalf("%s gave %v, %v and %v, %v", pair, pairs, pairsErr, records, recordsErr)
		}
		s.Reset([]byte(price + " "))
		if n, ok := s.Uint(); ok && new(big.Rat).SetUint64(n).Cmp(mustRat(want[0].String())) != 0 {
			t.Fatalf("%s gave the whole number %d", price, n)
		}
	})
}

// A number is read in one of three ways, by its form and by how much input follows it.
func FuzzNumbersAgreeWithMathBig(f *testing.F) {
	for _, seed := range []string{"0", "-0.5", "007", "1.", ".5", "-", "1234567.12345678", "12345678.1", "1.123456789", "1.5e3", "1.5.", "1 ", "-6.7e16", "66000000000000000.1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Trim(text, "0123456789.-+eE") != "" || strings.ContainsAny(text, `"\,[]{}`) || text == "" || !utf8.ValidString(text) {
			return
		}
		want, wantErr := feeds.ParseDecimal(text)
		if wantErr == nil {
			if off := new(big.Rat).Sub(mustRat(text), mustRat(want.String())); off.Abs(off).Cmp(mustRat("5e-20")) > 0 {
				t.Fatalf("%s gave %s", text, want)
			}
		}
		for _, form := range []string{`[%s]`, `["%s"]`, `[%s,"and a good deal more input"]`, `["%s","and a good deal more input"]`} {
			data := fmt.Appendf(nil, form, text)
			read := func(number func(*scan.Scanner) feeds.Optional[feeds.Decimal]) (feeds.Decimal, error) {
				var s scan.Scanner
				s.Reset(data)
				s.Array()
				got := number(&s)
				for s.Item() {
					s.Skip()
				}
				return got.Value, s.End()
			}
			got, err := read((*scan.Scanner).Optional)
			if valid := wantErr == nil && json.Valid(data); valid != (err == nil) || valid && got != want {
				t.Fatalf("%s gave %s, %v", data, got, err)
			}
			if percent, err := read((*scan.Scanner).AsPercent); err == nil && percent != want.Mul(feeds.Dec("100")) {
				t.Fatalf("%s gave %s%%", data, percent)
			}
		}
	})
}

func mustRat(text string) *big.Rat {
	r, _ := new(big.Rat).SetString(text)
	return r
}

func TestHostileInputIsRefusedWithoutAllocatingForIt(t *testing.T) {
	for _, data := range [][]byte{bytes.Repeat([]byte("["), 1<<22), []byte(`[1e999999999]`), []byte("[" + strings.Repeat("9", 1<<22) + "]")} {
		var s scan.Scanner
		allocs := testing.AllocsPerRun(1, func() {
			s.Reset(data)
			s.Row()
		})
		if err := s.End(); err == nil || allocs > 20 || !strings.Contains(err.Error(), "limit of 128") && !strings.Contains(err.Error(), "400") {
			t.Errorf("%.20s: %v after %v allocations", data, err, allocs)
		}
	}
}

func TestTimesAreToldByMagnitude(t *testing.T) {
	want := time.Unix(1546300800, 0)
	for _, text := range []string{`1546300800`, `"1546300800000"`, `1546300800000000`, `1546300800000000000`, `1.5463008e12`} {
		var s scan.Scanner
		s.Reset([]byte(text + " "))
		if got := s.Time(); !got.Equal(want) || s.End() != nil {
			t.Errorf("%s gave %v", text, got)
		}
	}
}
