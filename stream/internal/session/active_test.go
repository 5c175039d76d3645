package session

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestAnActiveListStaysSortedWhateverItsReaderDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var list activeList
	var want []string
	unused := random.Perm(1000)
	for range 100 {
		n := random.IntN(10)
		for _, number := range unused[:n] {
			list.added, want = append(list.added, strconv.Itoa(number)), append(want, strconv.Itoa(number))
		}
		unused = unused[n:]
		slices.Sort(want)
		got := list.names()
		if !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
		clear(got)
	}
}
