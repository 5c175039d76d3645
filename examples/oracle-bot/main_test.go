package main

import (
	"log/slog"
	"regexp"
	"strings"
	"testing"
)

func TestReportsEachMove(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), "", &out, slog.New(slog.DiscardHandler)); err != nil {
		t.Fatal(err)
	}
	if want := `^BTC-USD is at 6\d+\S*\n(BTC-USD moved by \S+ to 6\S+\n){9}$`; !regexp.MustCompile(want).MatchString(out.String()) {
		t.Errorf("want %s in:\n%s", want, &out)
	}
}
