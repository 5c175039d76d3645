package socket

import (
	"bytes"
	"slices"
	"testing"
)

func TestOneBadByteIsFoundAnywhereInAFrame(t *testing.T) {
	for size := range 4 * blockSize {
		ascii := bytes.Repeat([]byte("a"), size)
		for i := range size + 1 {
			if isUTF8(slices.Concat(ascii[:i], []byte{0xff}, ascii[i:])) {
				t.Fatalf("a bad byte passed at %d of %d", i, size)
			}
			if !isUTF8(slices.Concat(ascii[:i], []byte("€"), ascii[i:])) {
				t.Fatalf("a good character failed at %d of %d", i, size)
			}
		}
	}
}
