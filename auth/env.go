package auth

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/pricewatch/pricewatch/internal/usertext"
)

const maxKeyFile = 64 << 10

// FromEnv reads PREFIX_KEY, PREFIX_SECRET and the other Field suffixes each time
// that it is asked. PREFIX_KEY_FILE and the like name a file of up to 64 KiB
// that holds the value instead. Space around a value is dropped.
func FromEnv(prefix string) Source {
	prefix = strings.TrimSuffix(prefix, "_") + "_"
	return SourceFunc(func(context.Context) (Credentials, error) {
		var first error
		get := func(f Field) string {
			value, err := readVariable(prefix + string(f))
			if first == nil {
				first = err
			}
			return value
		}
		c := Credentials{
			Account:    get(FieldAccount),
			Key:        NewSecret(get(FieldKey)),
			Secret:     NewSecret(get(FieldSecret)),
			Passphrase: NewSecret(get(FieldPassphrase)),
			PrivateKey: NewSecret(get(FieldPrivateKey)),
			UserID:     get(FieldUserID),
			UserEmail:  get(FieldUserEmail),
			prefix:     prefix,
		}
		return c, first
	})
}

func readVariable(name string) (string, error) {
	value, path := strings.TrimSpace(os.Getenv(name)), strings.TrimSpace(os.Getenv(name+"_FILE"))
	switch {
	case path == "" && len(value) > maxKeyFile:
		return "", fmt.Errorf("%w: %s is over the limit of 64 KiB", ErrUnusable, name)
	case path == "":
		return value, nil
	case value != "":
		return "", fmt.Errorf("%w: both %s and %[2]s_FILE are set; keep one", ErrUnusable, name)
	}
	// The path stays out of the error: a secret may have been put in the wrong variable.
	value, err := usertext.ReadFile(path, maxKeyFile)
	if err != nil {
		return "", fmt.Errorf("%w: the file that %s_FILE names: %w", ErrUnusable, name, err)
	}
	if value = strings.TrimSpace(value); value == "" {
		return "", fmt.Errorf("%w: the file that %s_FILE names is empty", ErrUnusable, name)
	}
	return value, nil
}
