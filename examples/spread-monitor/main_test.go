package main

import (
	"log/slog"
	"regexp"
	"strings"
	"testing"
)

func TestPullsQuotesWhileABookIsStale(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, slog.New(slog.DiscardHandler)); err != nil {
		t.Fatal(err)
	}
	if want := `^(quoting.*\n)+a book is stale: quotes pulled\n(quoting.*\n)+$`; !regexp.MustCompile(want).MatchString(out.String()) {
		t.Errorf("want %s in:\n%s", want, &out)
	}
}
