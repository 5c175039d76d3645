package stream_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// The first release recorded each testdata/v1/NAME.jsonl.gz against its own
// fakes, with faults, and replayed it as NAME.events.gz. Neither may change.

// jsonObject is an event's members, with numbers as they were written.
type jsonObject = map[string]any

// byKindAndSymbol reads lines of events.
func byKindAndSymbol(t *testing.T, lines io.Reader) map[string][]jsonObject {
	t.Helper()
	groups := map[string][]jsonObject{}
	decoder := json.NewDecoder(lines)
	decoder.UseNumber()
	for decoder.More() {
		var event jsonObject
		if err := decoder.Decode(&event); err != nil {
			t.Fatal(err)
		}
		key := fmt.Sprintf("%v %v", event["kind"], event["symbol"])
		groups[key] = append(groups[key], event)
	}
	return groups
}

// changedMember names a member of want that got lacks or has with another value, or returns "".
func changedMember(got, want jsonObject) string {
	for _, name := range slices.Sorted(maps.Keys(want)) {
		gotObject, _ := got[name].(jsonObject)
		wantObject, nested := want[name].(jsonObject)
		switch {
		case nested && gotObject != nil && changedMember(gotObject, wantObject) == "":
		case !reflect.DeepEqual(got[name], want[name]):
			return name
		}
	}
	return ""
}

func TestRecordingsOfTheFirstReleasePlayWholeAndGiveTheirEvents(t *testing.T) {
	t.Parallel()
	const suffix = ".jsonl.gz"
	paths, err := filepath.Glob(filepath.Join("testdata", "v1", "*"+suffix))
	if err != nil || len(paths) != 7 {
		t.Fatalf("found %q: %v", paths, err)
	}
	for _, path := range paths {
		stem := strings.TrimSuffix(path, suffix)
		t.Run(filepath.Base(stem), func(t *testing.T) {
			t.Parallel()
			played, err := play(t.Context(), readFile(t, path), 0)
			if err != nil {
				t.Fatal(err)
			}
			var lines []string
			for kind := range played.events {
				lines = append(lines, played.lines(kind)...)
			}
			released, err := gzip.NewReader(bytes.NewReader(readFile(t, stem+".events.gz")))
			if err != nil {
				t.Fatal(err)
			}

			got, want := byKindAndSymbol(t, strings.NewReader(strings.Join(lines, "\n"))), byKindAndSymbol(t, released)
			if len(got) != len(want) {
				t.Errorf("got events of %q, want %q", slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)))
			}
			for key := range want {
				expectSameEvents(t, key, got[key], want[key])
			}
		})
	}
}

func expectSameEvents(t *testing.T, key string, got, want []jsonObject) {
	t.Helper()
	if len(got) != len(want) {
		t.Errorf("%s: %d events, want %d", key, len(got), len(want))
	}
	for i := range min(len(got), len(want)) {
		name := changedMember(got[i], want[i])
		if got[i]["gap"] != nil && want[i]["gap"] == nil {
			name = "gap" // its absence is a value too
		}
		if name != "" {
			t.Errorf("%s, event %d: %s is %v, want %v", key, i, name, got[i][name], want[i][name])
			return
		}
	}
}
