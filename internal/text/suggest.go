package text

import "strings"

// Suggest returns ` (did you mean X?)` for the choice nearest to a mistyped
// word, or "" if none is near.
func Suggest(word string, choices []string) string {
	best, least := "", min(3, len(word)/3+1)+1
	for _, choice := range choices {
		if abs := max(len(choice)-len(word), len(word)-len(choice)); abs >= least {
			continue
		}
		if d := distance(strings.ToLower(word), strings.ToLower(choice)); d < least {
			best, least = choice, d
		}
	}
	if best == "" {
		return ""
	}
	return " (did you mean " + Printable(best) + "?)"
}

// distance counts the insertions, deletions and replacements that turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
