// Package fixed is the representation behind feeds.Decimal: a 128-bit integer
// whose order is the order of the values, with one encoding for each value.
//
// A magnitude below 2^126 counts units of 1e-19, which reaches 8.5e18. A larger
// one counts units of 1e-6 from 2^126 up, which reaches 8.5e31.
package fixed

import (
	"bytes"
	"errors"
	"math"
	"math/big"
	"math/bits"
	"strconv"

	"github.com/quagmt/udecimal"
)

const (
	finePlaces   = 19
	coarsePlaces = 6
	unit         = 1e19
	coarseBit    = 1 << 62 // in the high word

	// maxText and maxExponent bound the work that one number can cause.
	maxText     = 400
	maxExponent = 400
)

// Value is an exact decimal in two's complement. Its zero value is 0.
type Value struct{ lo, hi uint64 }

// NaN is the result of arithmetic that has no exact answer in range.
var NaN = Value{hi: 1 << 63}

var (
	errSyntax = errors.New("not a decimal number")
	errLong   = errors.New("decimal longer than 400 characters, or with an exponent beyond 400")
	errRange  = errors.New("decimal out of range: the limit is 8.5e31, with 6 decimal places above 8.5e18")
)

// FromParts returns whole + frac*1e-19, for whole < 1e18 and frac < 1e19.
func FromParts(whole, frac uint64) Value {
	hi, lo := bits.Mul64(whole, unit)
	lo, carry := bits.Add64(lo, frac, 0)
	return Value{lo, hi + carry}
}

// FromHundredMillionths returns n*1e-8.
func FromHundredMillionths(n uint64) Value {
	hi, lo := bits.Mul64(n, unit/1e8)
	return Value{lo, hi}
}

// Negative reports whether v is below zero or NaN.
func (v Value) Negative() bool { return v.hi>>63 != 0 }

// Neg returns -v.
func (v Value) Neg() Value {
	lo, borrow := bits.Sub64(0, v.lo, 0)
	return Value{lo, -v.hi - borrow}
}

// Hundredfold returns 100v, or NaN if v is beyond about 6.6e16.
func (v Value) Hundredfold() Value {
	if v.hi+1<<55 >= 1<<56 {
		return NaN
	}
	hi, lo := bits.Mul64(v.lo, 100)
	return Value{lo, hi + 100*v.hi}
}

// Key is a Value mapped so that unsigned comparison sorts it.
type Key struct{ lo, hi uint64 }

// Masks for Value.Key.
const (
	Ascending  uint64 = 0
	Descending uint64 = math.MaxUint64
)

// Key returns the sort key of v for the given direction.
func (v Value) Key(direction uint64) Key { return Key{v.lo ^ direction, v.hi ^ direction ^ 1<<63} }

// Value undoes Value.Key.
func (k Key) Value(direction uint64) Value { return Value{k.lo ^ direction, k.hi ^ direction ^ 1<<63} }

// Less reports whether k sorts before o.
func (k Key) Less(o Key) bool {
	_, borrow := bits.Sub64(k.lo, o.lo, 0)
	_, borrow = bits.Sub64(k.hi, o.hi, borrow)
	return borrow != 0
}

// Last is the key that sorts after all others.
var Last = Key{math.MaxUint64, math.MaxUint64}

// Hash mixes k into its high bits.
func (k Key) Hash() uint64 { return (k.lo ^ k.lo>>29 ^ k.hi) * 0x9e3779b97f4a7c15 }

// NonZero is v != 0 as 1 or 0, with no branch.
func (v Value) NonZero() int {
	n := v.lo | v.hi
	return int((n | -n) >> 63)
}

// Parse reads [sign] digits [. digits] [e [sign] digits], and rounds half to
// even past the 19th decimal place.
func Parse(text []byte) (Value, error) {
	if len(text) > maxText {
		return Value{}, errLong
	}
	negative := len(text) > 0 && text[0] == '-'
	if negative || len(text) > 0 && text[0] == '+' {
		text = text[1:]
	}
	exponent := 0
	if i := bytes.IndexAny(text, "eE"); i >= 0 {
		var err error
		if exponent, err = strconv.Atoi(string(text[i+1:])); errors.Is(err, strconv.ErrSyntax) {
			return Value{}, errSyntax
		}
		if exponent > maxExponent || exponent < -maxExponent {
			return Value{}, errLong
		}
		text = text[:i]
	}
	whole, frac, _ := bytes.Cut(text, []byte("."))
	digits := string(whole) + string(frac)
	units, ok := new(big.Int).SetString(digits, 10)
	if !ok || digits[0] == '-' || digits[0] == '+' {
		return Value{}, errSyntax
	}
	v, err := encode(scale(units, finePlaces+exponent-len(frac)))
	if negative {
		v = v.Neg()
	}
	return v, err
}

func pow10(n int) *big.Int { return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil) }

// scale multiplies n by 10^shift, rounding half to even.
func scale(n *big.Int, shift int) *big.Int {
	if shift >= 0 {
		return n.Mul(n, pow10(shift))
	}
	divisor := pow10(-shift)
	_, rest := n.QuoRem(n, divisor, new(big.Int))
	if c := rest.Lsh(rest, 1).Cmp(divisor); c > 0 || c == 0 && n.Bit(0) == 1 {
		n.Add(n, big.NewInt(1))
	}
	return n
}

func encode(units *big.Int) (Value, error) {
	var flag uint64
	if units.BitLen() > 126 {
		_, rest := units.QuoRem(units, pow10(finePlaces-coarsePlaces), new(big.Int))
		if rest.Sign() != 0 || units.BitLen() > 126 {
			return Value{}, errRange
		}
		flag = coarseBit
	}
	lo := new(big.Int).And(units, new(big.Int).SetUint64(math.MaxUint64)).Uint64()
	return Value{lo, units.Rsh(units, 64).Uint64() | flag}, nil
}

// Append writes v with no exponent and no trailing zeros.
func (v Value) Append(dst []byte) []byte {
	if v == NaN {
		return append(dst, "NaN"...)
	}
	if v.Negative() {
		dst, v = append(dst, '-'), v.Neg()
	}
	if v.hi&coarseBit != 0 {
		u, _ := v.Udecimal()
		return append(dst, u.String()...)
	}
	whole, frac := bits.Div64(v.hi, v.lo, unit)
	dst = strconv.AppendUint(dst, whole, 10)
	if frac == 0 {
		return dst
	}
	// A leading 1 keeps the fraction's leading zeros, and then becomes the point.
	point := len(dst)
	if frac%1e11 == 0 {
		dst = strconv.AppendUint(dst, 1e8+frac/1e11, 10)
	} else {
		dst = strconv.AppendUint(dst, 1e18+frac/10, 10)
		dst = append(dst, '0'+byte(frac%10))
	}
	dst[point] = '.'
	return bytes.TrimRight(dst, "0")
}

// Uint returns v if it is a whole number from 0 to 8.5e18.
func (v Value) Uint() (uint64, bool) {
	if v.hi >= coarseBit {
		return 0, false
	}
	whole, frac := bits.Div64(v.hi, v.lo, unit)
	return whole, frac == 0
}

// Udecimal converts v, unless it is NaN.
func (v Value) Udecimal() (udecimal.Decimal, bool) {
	if v == NaN {
		return udecimal.Zero, false
	}
	negative, places := v.Negative(), uint8(finePlaces)
	if negative {
		v = v.Neg()
	}
	if v.hi&coarseBit != 0 {
		places = coarsePlaces
	}
	u, err := udecimal.NewFromHiLo(negative, v.hi&^coarseBit, v.lo, places)
	return u, err == nil
}

// FromUdecimal converts u, or returns NaN if it is out of range.
func FromUdecimal(u udecimal.Decimal) Value {
	negative, hi, lo, places, ok := u.ToHiLo()
	if ok && hi < coarseBit && (places == finePlaces || hi|lo == 0) {
		if negative {
			return Value{lo, hi}.Neg()
		}
		return Value{lo, hi}
	}
	v, err := Parse([]byte(u.String()))
	if err != nil {
		return NaN
	}
	return v
}
