package feeds_test

import (
	"encoding/json"
	"math/big"
	"regexp"
	"strings"
	"testing"

	"github.com/pricewatch/pricewatch/feeds"
)

func TestDecimalsAreExactAndRoundHalfToEven(t *testing.T) {
	for text, want := range map[string]string{
		"0": "0", "-0.000": "0", "100.00": "100", "+.5": "0.5", "007.": "7", "1.5e-7": "0.00000015", "-6.425E+4": "-64250",
		"64001.123456789012345678": "64001.123456789012345678", "0.0000000000000000001": "0.0000000000000000001",
		"0.00000000000000000005": "0", "0.00000000000000000015": "0.0000000000000000002", "-0.000000000000000000050001": "-0.0000000000000000001",
		"0.99999999999999999995": "1", "1e-400": "0", "1e21": "1000000000000000000000", "-12345678901234567890123.456": "-12345678901234567890123.456",
	} {
		if d, err := feeds.ParseDecimal(text); err != nil || d.String() != want || d != feeds.Dec(want) {
			t.Errorf("%s gave %s, %v; want %s", text, d, err, want)
		}
	}
	for _, text := range []string{"", "-", ".", "1e", "1,5", "1_0", "0x1", "NaN", " 1", "--1", ".-1", "1e32", "1e999999999999999999999", "10000000000000000000.0000001", strings.Repeat("0", 401)} {
		if d, err := feeds.ParseDecimal(text); err == nil {
			t.Errorf("%.40q gave %s", text, d)
		}
	}
}

func TestArithmetic(t *testing.T) {
	d := feeds.Dec
	for want, got := range map[string]feeds.Decimal{
		"0.3": d("0.1").Add(d("0.2")), "-0.1": d("0.1").Sub(d("0.2")), "74.51": d("3725.5").Mul(d("0.02")), "0.3333333333333333333": d("1").Div(d("3")),
		"10000000000000000000000": d("1e11").Mul(d("1e11")), "5": feeds.Decimal{}.Add(d("5")), "0": d("1e21").Sub(d("1e21")),
	} {
		if got != d(want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	for _, nan := range []feeds.Decimal{d("1").Div(d("0")), d("1e31").Mul(d("10")), d("x").Add(d("1")), d("x").Neg()} {
		if _, err := json.Marshal(nan); !nan.IsNaN() || err == nil || nan.Cmp(d("-8e31")) != -1 {
			t.Errorf("%s is not NaN, or it encodes", nan)
		}
	}
}

var smallExponent = regexp.MustCompile(`^[^eE]*([eE][-+]?0*\d{1,3})?$`)

func FuzzDecimalAgreesWithMathBig(f *testing.F) {
	f.Add("1.5e-7", "-64001.123456789012345678")
	f.Add("8507059173023461586.5843651857942052863", "8507059173023461586.584366")
	f.Add("0.00000000000000000025", "1e999")
	f.Fuzz(func(t *testing.T, a, b string) {
		var exact [2]*big.Rat
		var parsed [2]feeds.Decimal
		for i, text := range []string{a, b} {
			var err error
			if parsed[i], err = feeds.ParseDecimal(text); err != nil {
				return
			}
			if !smallExponent.MatchString(text) {
				t.Fatalf("%q was accepted", text)
			}
			want, ok := new(big.Rat).SetString(text)
			exact[i], _ = new(big.Rat).SetString(parsed[i].String())
			if !ok || want.Sub(want, exact[i]).Abs(want).Cmp(new(big.Rat).SetFrac(big.NewInt(1), new(big.Int).Lsh(new(big.Int).SetUint64(1e19), 1))) > 0 {
				t.Fatalf("%q gave %s", text, parsed[i])
			}
		}
		if got, want := parsed[0].Cmp(parsed[1]), exact[0].Cmp(exact[1]); got != want {
			t.Errorf("comparing %q and %q gave %d", a, b, got)
		}
		sum := parsed[0].Add(parsed[1])
		if got, _ := new(big.Rat).SetString(sum.String()); !sum.IsNaN() && got.Cmp(exact[0].Add(exact[0], exact[1])) != 0 {
			t.Errorf("%q + %q gave %s", a, b, sum)
		}
	})
}
