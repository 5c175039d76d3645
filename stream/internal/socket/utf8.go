package socket

import (
	"encoding/binary"
	"unicode/utf8"
)

// isUTF8 is utf8.Valid, made quicker for ASCII, which nearly every frame is.
func isUTF8(b []byte) bool { return isLongASCII(b) || utf8.Valid(b) }

const blockSize = 32

// isLongASCII reports whether b is ASCII, and at least one block long.
func isLongASCII(b []byte) bool {
	if len(b) < blockSize {
		return false
	}
	bits := bitsOf((*[blockSize]byte)(b[len(b)-blockSize:])) // it may overlap the block before
	for len(b) > blockSize {
		bits |= bitsOf((*[blockSize]byte)(b))
		b = b[blockSize:]
	}
	return bits&0x8080808080808080 == 0
}

func bitsOf(b *[blockSize]byte) uint64 {
	order := binary.LittleEndian
	return order.Uint64(b[:]) | order.Uint64(b[8:]) | order.Uint64(b[16:]) | order.Uint64(b[24:])
}
