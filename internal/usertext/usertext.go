// Package usertext reads text files as people and their editors save them.
package usertext

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf16"
)

// ReadFile returns Decode of a file of at most limit bytes. Its errors leave out the path.
func ReadFile(path string, limit int) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", withoutPath(err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, int64(limit)+1))
	if err != nil {
		return "", withoutPath(err)
	}
	if len(data) > limit {
		return "", fmt.Errorf("it is over the limit of %d KiB", limit>>10)
	}
	return Decode(data)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// Decode returns text with no byte-order mark and with \n line ends, from UTF-8
// or UTF-16. Bytes of a legacy code page pass unchanged, for the caller to judge.
func Decode(data []byte) (string, error) {
	s := string(data)
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), len(data) > 1 && data[0] != 0 && data[1] == 0:
		s = fromUTF16(data, binary.LittleEndian)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), len(data) > 1 && data[0] == 0:
		s = fromUTF16(data, binary.BigEndian)
	}
	if strings.ContainsRune(s, 0) {
		return "", errors.New("it is not text; save it as UTF-8")
	}
	s = strings.TrimSuffix(strings.TrimLeft(s, "\ufeff"), "\x1a") // DOS ends a file with ^Z
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(s), nil
}

func fromUTF16(data []byte, order binary.ByteOrder) string {
	if len(data)%2 != 0 {
		return "\x00" // cut short, or UTF-8 was appended to it
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}
