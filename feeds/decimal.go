package feeds

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/quagmt/udecimal"

	"github.com/pricewatch/pricewatch/internal/fixed"
)

// Decimal is an exact decimal number. Its zero value is 0.
//
// Equal values are ==, so a Decimal can be a map key. It holds 19 decimal
// places up to 8.5e18, and 6 from there up to 8.5e31. Arithmetic that leaves
// this range, or divides by zero, gives NaN; no event ever holds one.
type Decimal fixed.Value

// ParseDecimal reads a number such as "3725.50" or "1.5e-7" of at most 400
// characters. Digits past the 19th decimal place round half to even.
func ParseDecimal(text string) (Decimal, error) {
	v, err := fixed.Parse([]byte(text))
	if err != nil {
		return Decimal{}, fmt.Errorf("feeds: %.40q: %w", text, err)
	}
	return Decimal(v), nil
}

// Dec is ParseDecimal for literals. It returns NaN for text that is no number.
func Dec(text string) Decimal {
	v, err := fixed.Parse([]byte(text))
	if err != nil {
		return Decimal(fixed.NaN)
	}
	return Decimal(v)
}

// FromUdecimal converts u, or returns NaN if it is out of range.
func FromUdecimal(u udecimal.Decimal) Decimal { return Decimal(fixed.FromUdecimal(u)) }

// Udecimal converts d for rounding, powers and the like. It reports false for NaN.
func (d Decimal) Udecimal() (udecimal.Decimal, bool) { return fixed.Value(d).Udecimal() }

// IsNaN reports whether d came from an overflow, a division by zero or a bad literal.
func (d Decimal) IsNaN() bool { return fixed.Value(d) == fixed.NaN }

// Cmp returns -1, 0 or 1 as d is below, equal to or above e. NaN is below every number.
func (d Decimal) Cmp(e Decimal) int {
	switch {
	case d == e:
		return 0
	case fixed.Value(d).Key(fixed.Ascending).Less(fixed.Value(e).Key(fixed.Ascending)):
		return -1
	}
	return 1
}

// Sign returns d.Cmp(0).
func (d Decimal) Sign() int { return d.Cmp(Decimal{}) }

// Neg returns -d.
func (d Decimal) Neg() Decimal { return Decimal(fixed.Value(d).Neg()) }

// Add returns d + e.
func (d Decimal) Add(e Decimal) Decimal { return d.combine(e, udecimal.Decimal.Add) }

// Sub returns d - e.
func (d Decimal) Sub(e Decimal) Decimal { return d.combine(e, udecimal.Decimal.Sub) }

// Mul returns d * e, cut off after 19 decimal places.
func (d Decimal) Mul(e Decimal) Decimal { return d.combine(e, udecimal.Decimal.Mul) }

// Div returns d / e, cut off after 19 decimal places.
func (d Decimal) Div(e Decimal) Decimal {
	if e.Sign() == 0 {
		return Decimal(fixed.NaN)
	}
	return d.combine(e, udecimal.Decimal.MustDiv)
}

func (d Decimal) combine(e Decimal, op func(a, b udecimal.Decimal) udecimal.Decimal) Decimal {
	a, okA := d.Udecimal()
	b, okB := e.Udecimal()
	if !okA || !okB {
		return Decimal(fixed.NaN)
	}
	return FromUdecimal(op(a, b))
}

// Float64 returns the nearest float, for display and statistics.
func (d Decimal) Float64() float64 {
	f, _ := strconv.ParseFloat(d.String(), 64) // every String is a valid float
	return f
}

// String writes d with no exponent and no trailing zeros.
func (d Decimal) String() string { return string(fixed.Value(d).Append(make([]byte, 0, 48))) }

// MarshalText returns String, so that JSON holds a Decimal as a string. It refuses NaN.
func (d Decimal) MarshalText() ([]byte, error) {
	if d.IsNaN() {
		return nil, errors.New("feeds: NaN has no text form; check IsNaN after arithmetic")
	}
	return fixed.Value(d).Append(nil), nil
}

// UnmarshalText reads what ParseDecimal reads.
func (d *Decimal) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDecimal(string(text))
	return err
}

// UnmarshalJSON reads a string or a bare number. It refuses null: use Optional for that.
func (d *Decimal) UnmarshalJSON(data []byte) error {
	return d.UnmarshalText(bytes.Trim(data, `"`))
}

// Optional is a field that a venue may leave out.
type Optional[T Decimal | int64 | bool] struct {
	Value T
	Valid bool // false if the venue did not send it
}

// Some returns an Optional that holds v.
func Some[T Decimal | int64 | bool](v T) Optional[T] { return Optional[T]{v, true} }

// String returns the value, or "-" if there is none.
func (o Optional[T]) String() string {
	if !o.Valid {
		return "-"
	}
	return fmt.Sprint(o.Value)
}

// MarshalJSON writes the value, or null.
func (o Optional[T]) MarshalJSON() ([]byte, error) {
	if !o.Valid {
		return []byte("null"), nil
	}
	return json.Marshal(o.Value)
}

// UnmarshalJSON reads null and the empty string as absent.
func (o *Optional[T]) UnmarshalJSON(data []byte) error {
	*o = Optional[T]{}
	if string(data) == "null" || string(data) == `""` {
		return nil
	}
	err := json.Unmarshal(data, &o.Value)
	o.Valid = err == nil
	return err
}
