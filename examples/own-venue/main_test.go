package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestReconnectsAndFlagsTheGap(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	if want := `^GOLD 1 2650.1 3 <nil>\nGOLD 2 2650.1 3 <nil>\nGOLD 3 2650.1 3 reconnect\nGOLD 4 2650.1 3 <nil>\n$`; !regexp.MustCompile(want).MatchString(out.String()) {
		t.Errorf("want %s in:\n%s", want, &out)
	}
}
