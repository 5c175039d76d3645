package testserver

import (
	"errors"
	"math/big"
	"strings"

	"golang.org/x/crypto/sha3"
)

// The Stark curve, y^2 = x^3 + x + b, on math/big alone: a second opinion on the
// signer's library, which tests of other venues then need not compile.
var (
	starkP = hexInt("0800000000000011000000000000000000000000000000000000000000000001")
	starkN = hexInt("0800000000000010ffffffffffffffffb781126dcae7b2321e66a241adc64d2f")
	starkG = point{
		hexInt("01ef15c18599971b7beced415a40f0c7deacfd9b0d1819e03d723d8bc943cfca"),
		hexInt("005668060aa49730b7be4801df46ec62de53ecd11abe43a32873000c36e8dc1f"),
	}
)

// hexInt returns nil for anything but hex digits.
func hexInt(digits string) *big.Int {
	if strings.Trim(digits, "0123456789abcdef") != "" {
		return nil
	}
	n, _ := new(big.Int).SetString(digits, 16)
	return n
}

// point is affine. Its zero value is the point at infinity.
type point struct{ x, y *big.Int }

func (p point) add(q point) point {
	if p.x == nil {
		return q
	}
	if q.x == nil {
		return p
	}
	rise, run := new(big.Int).Sub(q.y, p.y), new(big.Int).Sub(q.x, p.x)
	if run.Sign() == 0 {
		if rise.Sign() != 0 {
			return point{}
		}
		rise.Mul(p.x, p.x).Mul(rise, big.NewInt(3)).Add(rise, big.NewInt(1))
		run.Lsh(p.y, 1)
	}
	slope := rise.Mul(rise, run.ModInverse(run.Mod(run, starkP), starkP))
	slope.Mod(slope, starkP)
	x := new(big.Int).Mul(slope, slope)
	x.Sub(x, p.x).Sub(x, q.x).Mod(x, starkP)
	y := new(big.Int).Sub(p.x, x)
	y.Mul(y, slope).Sub(y, p.y).Mod(y, starkP)
	return point{x, y}
}

// combine returns a*G + b*q.
func combine(a, b *big.Int, q point) (sum point) {
	addends := [4]point{1: starkG, 2: q, 3: starkG.add(q)}
	for i := max(a.BitLen(), b.BitLen()) - 1; i >= 0; i-- {
		sum = sum.add(sum).add(addends[a.Bit(i)+2*b.Bit(i)])
	}
	return sum
}

func starkPublicKey(private string) (point, error) {
	d := hexInt(strings.TrimPrefix(strings.ToLower(private), "0x"))
	if d == nil || d.Sign() == 0 || d.Cmp(starkN) >= 0 {
		return point{}, errors.New("the fake's PRIVATE_KEY must be a Stark key in hex")
	}
	return combine(d, new(big.Int), point{}), nil
}

// starkVerify checks r and s, high or low, and the public key's y if it follows.
func starkVerify(public point, text, signature string) bool {
	if len(signature) != 128 && len(signature) != 192 || hexInt(signature) == nil {
		return false
	}
	if len(signature) == 192 && hexInt(signature[128:]).Cmp(public.y) != 0 {
		return false
	}
	r, s := hexInt(signature[:64]), hexInt(signature[64:128])
	if r.Sign() == 0 || s.Sign() == 0 || r.Cmp(starkN) >= 0 || s.Cmp(starkN) >= 0 {
		return false
	}
	keccak := sha3.NewLegacyKeccak256()
	keccak.Write([]byte(text))
	z, w := new(big.Int).SetBytes(keccak.Sum(nil)), new(big.Int).ModInverse(s, starkN)
	z.Mul(z, w).Mod(z, starkN)
	w.Mul(w, r).Mod(w, starkN)
	x := combine(z, w, public).x
	return x != nil && new(big.Int).Mod(x, starkN).Cmp(r) == 0
}
