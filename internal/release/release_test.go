package release

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const root = "../.."

func goTool(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", append([]string{"-C", root}, args...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", args[0], err, out)
	}
	return string(out)
}

func read(t *testing.T, patterns ...string) (text string) {
	t.Helper()
	for _, pattern := range patterns {
		paths, _ := filepath.Glob(filepath.Join(root, pattern))
		for _, path := range paths {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			text += string(data)
		}
	}
	return text
}

func TestTheREADMEsProgramRuns(t *testing.T) {
	_, program, _ := strings.Cut(read(t, "README.md"), "```go\n")
	program, _, _ = strings.Cut(program, "```")
	path := filepath.Join(t.TempDir(), "main.go")
	if err := os.WriteFile(path, []byte(program), 0o600); err != nil {
		t.Fatal(err)
	}
	if out := goTool(t, "run", path); !regexp.MustCompile(`^(BTCUSDT 6[\d.]+ [\d.]+\n)+$`).MatchString(out) {
		t.Errorf("it printed:\n%s", out)
	}
}

func TestABotCompilesOnlyWhatItUses(t *testing.T) {
	for _, c := range []struct {
		unwanted string
		packages []string
	}{
		{"cobra|charm|prometheus|nats|tint", []string{"./auth/...", "./feeds/...", "./reconnect", "./stream", "./testserver"}},
		{"gnark", []string{"./examples/oracle-bot"}},
	} {
		deps := goTool(t, append([]string{"list", "-deps"}, c.packages...)...)
		if found := regexp.MustCompile(`.*(` + c.unwanted + `).*`).FindString(deps); found != "" || !strings.Contains(deps, "coder/websocket") {
			t.Errorf("%v compiles %q", c.packages, found)
		}
	}
}

func TestTheFaultTableNamesRealTests(t *testing.T) {
	tests := read(t, "stream/*_test.go")
	rows := regexp.MustCompile("(?m)\\| `([A-Z]\\w{20,})`[^|]*\\|$").FindAllStringSubmatch(read(t, "docs/testing.md"), -1)
	for _, row := range rows {
		if !strings.Contains(tests, "func Test"+row[1]+"(") {
			t.Errorf("there is no Test%s", row[1])
		}
	}
	if len(rows) < 26 {
		t.Errorf("only %d rows", len(rows))
	}
}
