package scan_test

import (
	"bytes"
	"encoding/json"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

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
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		err := scan.Check(data)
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
		var s scan.Scanner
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
