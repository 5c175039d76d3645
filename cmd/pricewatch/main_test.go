package main

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// TestMain lets the test binary stand in for the command, so that tests see real pipes, signals and exit codes.
func TestMain(m *testing.M) {
	if os.Getenv("RUN_AS_PRICEWATCH") != "" {
		main()
	}
	os.Exit(m.Run())
}

const patience = 30 * time.Second

type syncBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

// process is a running command.
type process struct {
	*testing.T
	ctx    context.Context
	cmd    *exec.Cmd
	pipe   io.ReadCloser
	stdout *bufio.Reader
	stderr syncBuffer
}

// start runs the command with an environment of only the NAME=value words that lead args.
func start(t *testing.T, args ...string) *process {
	t.Helper()
	env := []string{"RUN_AS_PRICEWATCH=1", "GORACE=atexit_sleep_ms=0"}
	for len(args) > 0 && regexp.MustCompile(`^[A-Z_1]+=`).MatchString(args[0]) {
		env, args = append(env, args[0]), args[1:]
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	p := &process{T: t, ctx: ctx, cmd: exec.CommandContext(ctx, os.Args[0], args...)}
	p.cmd.Env, p.cmd.Stderr = env, &p.stderr
	var err error
	if p.pipe, err = p.cmd.StdoutPipe(); err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	p.stdout = bufio.NewReader(p.pipe)
	t.Cleanup(func() { cancel(); _ = p.cmd.Wait() })
	return p
}

func (p *process) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatalf("%v\n%s", err, &p.stderr)
	}
}

func (p *process) line() string {
	p.Helper()
	line, err := p.stdout.ReadString('\n')
	p.must(err)
	return strings.TrimSuffix(line, "\n")
}

func (p *process) event() feeds.Event {
	p.Helper()
	e, err := feeds.ParseEvent([]byte(p.line()))
	p.must(err)
	return e
}

func (p *process) until(ready func() bool) {
	p.Helper()
	for !ready() {
		p.must(reconnect.Sleep(p.ctx, 2*time.Millisecond))
	}
}

// exits waits for the exit code, checks that each pattern is in what was printed, and returns the rest of stdout.
func (p *process) exits(code int, patterns ...string) string {
	p.Helper()
	stdout, _ := io.ReadAll(p.stdout)
	_ = p.cmd.Wait()
	printed := string(stdout) + p.stderr.String()
	if got := p.cmd.ProcessState.ExitCode(); got != code {
		p.Errorf("%q: exit code %d, want %d\n%.2000s", p.cmd.Args[1:], got, code, printed)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(printed) {
			p.Errorf("%q: want %s in:\n%.2000s", p.cmd.Args[1:], pattern, printed)
		}
	}
	if strings.Contains(printed, "test-secret") || strings.Contains(printed, "test-passphrase") || strings.Contains(printed, "\x1b") {
		p.Errorf("%q printed a secret or a control character:\n%.2000q", p.cmd.Args[1:], printed)
	}
	return string(stdout)
}

// with returns a command line that has the fake's credentials and URL.
func with(fake *ts.Server, line string, more ...string) (args []string) {
	info, _ := findVenue(string(fake.Venue))
	for _, f := range append(info.fields, info.user...) {
		args = append(args, info.prefix()+string(f)+"="+fake.Keys().Get(f).Reveal())
	}
	return append(append(append(args, strings.Fields(line)...), more...), "--url", fake.URL)
}

func moving(t *testing.T, v ts.Venue) *ts.Server {
	t.Helper()
	return ts.New(t, v, &ts.Options{Interval: 5 * time.Millisecond})
}

func TestWrongUsageExitsWith2AndSaysWhatIsValid(t *testing.T) {
	t.Parallel()
	const local = " --url ws://127.0.0.1:1"
	for line, pattern := range map[string]string{
		"wacth":                                                    "Did you mean this.\n +watch",
		"watch spiral":                                             "watch VENUE TOPIC",
		"watch spirl trades:A" + local:                             `did you mean spiral\?.*oracle, spiral, edgex`,
		"watch spiral trdes:A" + local:                             `did you mean trades\?.*ticker, trades, book`,
		"watch spiral quotes:A" + local:                            "its topics are ticker, trades",
		"watch spiral trades" + local:                              "needs a symbol",
		"watch spiral trades:A,,B" + local:                         "empty symbol",
		"watch oracle ticker":                                      "--url",
		"watch spiral orders" + local:                              "PRICEWATCH_SPIRAL_KEY and PRICEWATCH_SPIRAL_SECRET",
		"watch edgex-v1 fills" + local:                             "PRICEWATCH_EDGEX_V1_ACCOUNT and PRICEWATCH_EDGEX_V1_PRIVATE_KEY",
		"watch edgex book:1 --depth 500" + local:                   "at most 200",
		"watch binance candles:A --interval 7m" + local:            "intervals are 1s 1m",
		"watch binance trades:A --format xml" + local:              "--format",
		"watch binance trades:A --format table" + local:            "needs a terminal",
		"watch binance trades:A --connections 0" + local:           "--connections",
		"watch binance trades:A --count x" + local:                 "--count",
		"watch binance trades:A --proxy ftp://127.0.0.1:1" + local: "--proxy",
		"watch binance trades:A --metrics nonsense" + local:        "--metrics",
		"watch binance trades:A --env-file missing" + local:        "--env-file missing: no such file",
		"watch binance trades:A --record main.go" + local:          "never overwrites",
		"PRICEWATCH_ORACLE_KEY=k watch oracle ticker" + local:      "set PRICEWATCH_ORACLE_SECRET",
		"request binance GET api" + local:                          "must start with /",
		"replay main.go":                                           "not a readable pricewatch recording",
		"serve spiral --fault dorp=1s":                             `did you mean drop\?`,
	} {
		start(t, strings.Fields(line)...).exits(exitUsage, pattern)
	}
}

func TestHelpVersionVenuesAndCompletion(t *testing.T) {
	t.Parallel()
	start(t, "--version").exits(exitDone, `^pricewatch version \S+`)
	start(t, "watch", "--help").exits(exitDone, "Examples:\n  pricewatch watch")
	start(t, "completion", "bash").exits(exitDone, "__start_pricewatch")
	start(t, "__complete", "watch", "fuze", "").exits(exitDone, "^ticker\nquotes\nraw\n")
	start(t, "venues").exits(exitDone, `oracle +topics: +ticker raw\n +needs: +--url`, "PRICEWATCH_EDGEX_PASSPHRASE", `forepaas +topics: +raw\n`)
}

func TestRequestSignsForEachVenue(t *testing.T) {
	t.Parallel()
	for v, call := range map[ts.Venue]string{
		ts.Oracle: "GET /api/assets?page=1", ts.Spiral: "get /api/v1/wallet/balances", ts.EdgeX: `POST /api/v2/private/x --body {"a":1}`,
		ts.EdgeXV1: "GET /api/v1/private/x?accountId=42", ts.Fuze: "POST /api/v1/price/current/ETH_AED", ts.ForePaaS: "GET /api/user/positions",
	} {
		fake := ts.New(t, v, nil)
		args := with(fake, "request "+string(v)+" "+call)
		if start(t, args...).exits(exitDone, `^\{.*\}\n$`); fake.Stats().Signatures != 1 {
			t.Errorf("%s: %+v", v, fake.Stats())
		}
		fake.Rotate()
		start(t, args...).exits(exitCredentials, "credentials refused")
	}
	start(t, with(ts.New(t, ts.Spiral, nil), "request spiral GET /api/v1/orderbook?symbol=NOPE")...).exits(exitFailed, "code 400: unknown symbol")
}

func TestSignShowsTheTextAndNoSecret(t *testing.T) {
	t.Parallel()
	oracle := []string{"PRICEWATCH_ORACLE_KEY=client1", "PRICEWATCH_ORACLE_SECRET=mySecretKey123", "sign", "oracle", "GET"}
	start(t, append(oracle, "wss://h/api/ws/price?assetId=x", "--at", "1737291600000")...).exits(exitDone, "GET/api/ws/price1737291600000e3b0",
		`\?assetId=x&apiKey=client1&signature=6924c5f84c8323bedb55d9432964131a2bf568186da2dec1bc0fbc7f4e311ebc&timestamp=1737291600000`)
	start(t, append(oracle, "/api/assets/btc-usd", "--at", "2025-01-19T13:00:00Z")...).exits(exitDone, "x-signature: 7e682629b2398f1f")
	for v, c := range map[ts.Venue][2]string{
		ts.Spiral:   {"wss://h", `GET/realtime1700000005\n(?s).*"event":"authenticate"`},
		ts.EdgeX:    {"wss://h/api/v1/private/ws", `(?s)Passphrase: \[redacted\].*eda8fc71ff14891a`},
		ts.EdgeXV1:  {"wss://h/api/v1/private/ws?accountId=42", `wsaccountId=42\n(?s).*Signature: \w{192}`},
		ts.Fuze:     {"wss://h", `"apiSecret":"\[redacted\]"`},
		ts.ForePaaS: {"https://h/p", `GET\napplication/json\n/p\n\n1700000000000\n\w{32}(?s).*X-API-KEY: \[redacted\]`},
	} {
		fake := ts.New(t, v, nil)
		if start(t, with(fake, "sign "+string(v)+" GET --at 1700000000", c[0])...).exits(exitDone, c[1]); fake.Stats() != (ts.Stats{}) {
			t.Errorf("%s: something was sent", v)
		}
	}
}

func TestDoctorNamesWhatToFix(t *testing.T) {
	t.Parallel()
	for _, info := range venues {
		fake := moving(t, ts.Venue(info.name))
		start(t, with(fake, "doctor "+info.name)...).exits(exitDone, `^ok +settings .*\nok +reach .*\nok +clock .*\n(ok|skip) +login .*\n(ok|skip) +data .*\n$`)
	}
	fake := ts.New(t, ts.Spiral, nil)
	args := with(fake, "doctor spiral --timeout 500ms")
	start(t, args...).exits(exitFailed, "FAIL +data .*sent no data")
	start(t, args[1:]...).exits(exitUsage, "FAIL +settings .*PRICEWATCH_SPIRAL_KEY", "skip +login +fix settings first")
	fake.Rotate()
	start(t, args...).exits(exitCredentials, "FAIL +login .*check that the credentials")
	fake.SetRules(ts.Rules{ClockSkew: -time.Hour})
	start(t, args...).exits(exitFailed, "FAIL +clock .*60m ahead")
	start(t, "doctor", "spiral", "--url", "ws://127.0.0.1:1").exits(exitFailed, "FAIL +reach .*check --url")
}

func TestServeOffersAFakeAndItsFaults(t *testing.T) {
	t.Parallel()
	server := start(t, "AUTH_API_KEYS=a:b,c:d", "serve", "oracle", "--listen", "127.0.0.1:0", "--interval", "5ms", "--fault", "garble=50ms")
	file := filepath.Join(t.TempDir(), "env")
	server.must(os.WriteFile(file, []byte("\xef\xbb\xbfexport PRICEWATCH_ORACLE_KEY=c\r\nPRICEWATCH_ORACLE_SECRET='d'\r\n"), 0o600))
	p := start(t, "watch", "oracle", "ticker", "--env-file", file, "--url", server.line())
	p.until(func() bool { return p.event().Meta().Gap != nil })
	server.must(server.cmd.Process.Signal(os.Interrupt))
	server.exits(exitDone)
}
