// Command pricewatch streams market data from authenticated WebSocket sessions
// to stdout. Run "pricewatch demo" to see it work with no account and no network.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

// Exit codes, which scripts depend on.
const (
	exitDone        = 0
	exitFailed      = 1
	exitUsage       = 2
	exitCredentials = 3
)

func main() {
	signal.Ignore(syscall.SIGPIPE) // a closed pipe then shows as a failed write
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// app is one run of the command.
type app struct {
	stdout, stderr io.Writer
	log            *slog.Logger
	level          slog.Level
	settings
	started bool // the arguments were accepted
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	a := &app{stdout: stdout, stderr: stderr}
	root := &cobra.Command{
		Use:   "pricewatch",
		Short: "Stream market data over authenticated WebSocket sessions",
		Long: "Stream market data over authenticated WebSocket sessions.\n\n" +
			"Data goes to stdout and logs to stderr. Credentials come from PRICEWATCH_<VENUE>_*\n" +
			"variables or --env-file; \"pricewatch venues\" lists them.\n\n" +
			"Exit codes: 0 done, 1 refused or never connected, 2 wrong usage or settings,\n3 credentials refused.",
		Example:           "  pricewatch demo\n  pricewatch watch binance trades:BTCUSDT\n  pricewatch doctor edgex",
		Version:           version(),
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(*cobra.Command, []string) error { return a.start() },
	}
	a.addFlags(root)
	root.AddCommand(a.demoCommand(), a.watchCommand(), a.requestCommand(), a.signCommand(),
		a.doctorCommand(), a.serveCommand(), a.replayCommand(), a.venuesCommand())
	root.SetArgs(append([]string{}, args...))
	root.SetOut(stdout)
	root.SetErr(stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil || closedPipe(err) || ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return exitDone
	}
	fmt.Fprintln(stderr, "pricewatch:", printableLines(strings.ReplaceAll(strings.TrimSpace(err.Error()), "\t", "  ")))
	if !a.started {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitCode(err)
}

// usageError is a mistake in the arguments or settings.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func exitCode(err error) int {
	switch {
	case errors.Is(err, auth.ErrRefused):
		return exitCredentials
	case errors.As(err, new(usageError)), errors.Is(err, auth.ErrUnusable), errors.Is(err, feeds.ErrConfig),
		errors.Is(err, feeds.ErrUnsupported), errors.Is(err, stream.ErrNotRecording):
		return exitUsage
	}
	return exitFailed
}

// outputError is a failed write to stdout, as against one to a socket.
type outputError struct{ cause error }

func (e outputError) Error() string { return "writing the output: " + e.cause.Error() }

func (a *app) print(data []byte) error {
	if _, err := a.stdout.Write(data); err != nil {
		return outputError{err}
	}
	return nil
}

func closedPipe(err error) bool {
	const brokenPipe, noData = syscall.Errno(109), syscall.Errno(232) // on Windows
	e, ok := errors.AsType[outputError](err)
	return ok && (errors.Is(e.cause, syscall.EPIPE) || errors.Is(e.cause, io.ErrClosedPipe) ||
		runtime.GOOS == "windows" && (errors.Is(e.cause, brokenPipe) || errors.Is(e.cause, noData)))
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// needs checks the number of arguments, and names them when it is wrong.
func needs(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("wrong number of arguments; the form is: pricewatch %s", cmd.Use)
		}
		return nil
	}
}
