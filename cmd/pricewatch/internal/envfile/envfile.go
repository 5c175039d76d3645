// Package envfile reads NAME=value files.
//
// It is not godotenv, which expands $ in a value and quotes the value in its
// errors. Either would be wrong for a secret.
package envfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxSize bounds a file.
const MaxSize = 1 << 20

var (
	assignment = regexp.MustCompile(`^(?:(?i:export|set)[\s\p{Z}]+|\$env:)?([A-Za-z_][\w.-]*)[\s\p{Z}]*=`)
	spacedHash = regexp.MustCompile(`[\s\p{Z}]#(.?)`)
)

// Parse returns the variables of a text with \n line ends. A later one replaces
// an earlier. An error names the line, and never shows what is on it.
func Parse(text string) (map[string]string, error) {
	variables := map[string]string{}
	for line, rest := 1, text; rest != ""; {
		name, value, after, err := entry(rest)
		if err != nil {
			return nil, fmt.Errorf("line %d %w", line, err)
		}
		if name != "" {
			variables[name] = value
		}
		line, rest = line+strings.Count(rest[:len(rest)-len(after)], "\n"), after
	}
	return variables, nil
}

func blank(r rune) bool { return r != '\n' && unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

// entry reads one line, or one value that spans several.
func entry(text string) (name, value, rest string, err error) {
	text = strings.TrimLeftFunc(text, blank)
	line, rest, _ := strings.Cut(text, "\n")
	if line == "" || line[0] == '#' {
		return "", "", rest, nil
	}
	match := assignment.FindStringSubmatch(line)
	if match == nil {
		return "", "", "", errors.New("is not NAME=value; put # before a comment, and quotes around a value of several lines")
	}
	written := text[len(match[0]):]
	switch start := strings.TrimLeftFunc(written, blank); {
	case strings.HasPrefix(start, `"`), strings.HasPrefix(start, `'`):
		value, rest, err = quoted(start)
	case strings.HasPrefix(start, "-----BEGIN") && !strings.Contains(line, "-----END"):
		value, rest, err = pem(start)
	default:
		value, err = unquoted(line[len(match[0]):])
	}
	if err == nil && !utf8.ValidString(value) {
		err = errors.New("has a value in a legacy code page; save the file as UTF-8")
	}
	return match[1], value, rest, err
}

func unquoted(written string) (string, error) {
	if hash := spacedHash.FindStringSubmatchIndex(written); hash != nil {
		if strings.TrimSpace(written[hash[2]:hash[3]]) != "" {
			return "", errors.New("has a # that could be a comment or part of the value; quote the value, or put a space after the #")
		}
		written = written[:hash[0]]
	}
	value := strings.TrimFunc(written, blank)
	if first, _ := utf8.DecodeRuneInString(value); strings.ContainsRune("“”‘’„«", first) {
		return "", errors.New("has typographic quotes; use straight ones")
	}
	return value, nil
}

// quoted takes the text between quotes as it is, but for \", \\ and \$ between double ones.
func quoted(text string) (value, rest string, err error) {
	var b strings.Builder
	for i := 1; i < len(text); i++ {
		switch {
		case text[i] == text[0]:
			tail, rest, _ := strings.Cut(text[i+1:], "\n")
			if tail = strings.TrimFunc(tail, blank); tail != "" && tail[0] != '#' {
				return "", "", errors.New("has text after its closing quote; if the value holds that quote, use the other kind around it")
			}
			return b.String(), rest, nil
		case text[0] == '"' && text[i] == '\\' && i+1 < len(text) && strings.ContainsAny(text[i+1:i+2], `"\$`):
			i++
		}
		b.WriteByte(text[i])
	}
	return "", "", errors.New("opens a quote that is never closed")
}

func pem(text string) (value, rest string, err error) {
	body, end, found := strings.Cut(text, "-----END")
	if !found {
		return "", "", errors.New("starts a PEM block that has no END line")
	}
	end, rest, _ = strings.Cut(end, "\n")
	return body + "-----END" + strings.TrimRightFunc(end, blank), rest, nil
}
