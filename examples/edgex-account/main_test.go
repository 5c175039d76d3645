package main

import (
	"log/slog"
	"regexp"
	"strings"
	"testing"
)

func TestComparesFillsWithTheMid(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, slog.New(slog.DiscardHandler)); err != nil {
		t.Fatal(err)
	}
	if want := `^((buy|sell) \S+ ETHUSDC at 3\S+, \S+ from the mid\n){5}$`; !regexp.MustCompile(want).MatchString(out.String()) {
		t.Errorf("want %s in:\n%s", want, &out)
	}
}
