package symtab

import (
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

func TestATableAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var table Table[int]
	want := map[string]int{}
	for i := range 20000 {
		name := strconv.Itoa(random.IntN(3000))
		switch i % 4 {
		case 0:
			name = "same" + name + strings.Repeat("-", 20) // all of one length share a shortcut
		case 1:
			name = name[:random.IntN(len(name))]
		}
		value, known := want[name]
		got := Get(&table, name)
		if got != Get(&table, []byte(name)) || known != (got != nil) || known && *got != value {
			t.Fatalf("%q gives %v, want %d (known: %t)", name, got, value, known)
		}
		if !known {
			*table.Add(name), want[name] = i, i
		}
	}
	got := map[string]int{}
	for name, value := range table.All() {
		got[name] = *value
	}
	if !maps.Equal(got, want) || table.Len() != len(want) {
		t.Errorf("it lists %d names and counts %d, want %d", len(got), table.Len(), len(want))
	}
}
