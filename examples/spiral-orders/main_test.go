package main

import (
	"log/slog"
	"regexp"
	"strings"
	"testing"
)

func TestAsksForOpenOrdersAfterAGap(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, slog.New(slog.DiscardHandler)); err != nil {
		t.Fatal(err)
	}
	if want := `(?s)is filled\n.*gap \(reconnect\): \w+ has 1 open\norder`; !regexp.MustCompile(want).MatchString(out.String()) {
		t.Errorf("want %s in:\n%s", want, &out)
	}
}
