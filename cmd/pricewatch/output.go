package main

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/cmd/pricewatch/internal/render"
	"github.com/pricewatch/pricewatch/cmd/pricewatch/internal/screen"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/relay"
)

const relayFlush = 5 * time.Second

var (
	formats = []string{"json", "text", "csv", "table"}
	// errEnough ends a run that has done what was asked.
	errEnough = errors.New("done")
)

// outputFlags belong to the commands that print events.
type outputFlags struct {
	format, nats string
	count        int64
	duration     time.Duration
}

func (o *outputFlags) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&o.format, "format", "", "`FORMAT`: json, text, csv or table (default text on a terminal, and otherwise json)")
	f.Int64Var(&o.count, "count", 0, "stop after `N` events")
	f.DurationVar(&o.duration, "duration", 0, "stop after this long")
	f.StringVar(&o.nats, "nats", "", "also publish each event to the NATS JetStream at `URL`")
	completeFlag(cmd, "format", formats...)
}

// output is where events go. It is safe for concurrent use.
type output struct {
	app     *app
	convert func(dst, event []byte) []byte // nil for JSON
	header  string
	board   *screen.Board // set in place of lines
	relay   *relay.Relay
	limit   int64
	taken   atomic.Int64
	stop    context.CancelCauseFunc
	closers []func() error

	mu sync.Mutex // guards header, and keeps lines whole
}

// open returns the output, and a context that ends when the run should.
func (a *app) open(ctx context.Context, flags outputFlags) (*output, context.Context, error) {
	format := strings.ToLower(flags.format)
	if format == "" {
		if format = "json"; isTerminal(a.stdout) {
			format = "text"
		}
	}
	switch {
	case !slices.Contains(formats, format):
		return nil, nil, usagef("--format is %.40q; use json, text, csv or table", flags.format)
	case format == "table" && !isTerminal(a.stdout):
		return nil, nil, usagef("--format table needs a terminal; use json, text or csv for a pipe or file")
	case flags.count < 0 || flags.duration < 0:
		return nil, nil, usagef("--count and --duration cannot be negative")
	}
	o := &output{app: a, limit: flags.count}
	switch format {
	case "text":
		o.convert = render.Text
	case "csv":
		o.convert, o.header = render.CSV, render.CSVHeader()
	case "table":
		o.board = new(screen.Board)
		a.logTo(o.board)
	}
	if flags.nats != "" {
		var err error
		if o.relay, err = relay.Dial(flags.nats, relay.MaxEvents, a.log); err != nil {
			return nil, nil, usagef("--nats: %w", err)
		}
		o.closers = append(o.closers, func() error {
			ctx, cancel := context.WithTimeout(context.Background(), relayFlush)
			defer cancel()
			return o.relay.Close(ctx)
		})
	}
	ctx, o.stop = context.WithCancelCause(ctx)
	if flags.duration > 0 {
		timer := time.AfterFunc(flags.duration, func() { o.stop(errEnough) })
		o.closers = append(o.closers, func() error { timer.Stop(); return nil })
	}
	if o.board != nil {
		done := make(chan error)
		go func() {
			err := o.board.Run(ctx, a.stdout)
			o.stop(context.Canceled)
			done <- err
		}()
		o.closers = append(o.closers, func() error { return <-done })
	}
	return o, ctx, nil
}

// close returns what went wrong in the run, given how it ended.
func (o *output) close(ending error) error {
	o.stop(errEnough)
	if errors.Is(ending, errEnough) {
		ending = o.write(nil) // the header of an empty CSV
	} else if ending == context.Canceled || closedPipe(ending) { //nolint:errorlint // only a bare one is the user's own doing
		ending = nil
	}
	var failures []error
	for _, closer := range slices.Backward(o.closers) {
		failures = append(failures, closer())
	}
	return errors.Join(ending, errors.Join(failures...))
}

// admit reports whether another event is within --count, and whether it is the last.
func (o *output) admit() (ok, last bool) {
	if o.limit == 0 {
		return true, false
	}
	n := o.taken.Add(1)
	return n <= o.limit, n == o.limit
}

// emit sends an event to the relay and the board, or appends its line to dst.
func emit[E feeds.Event](o *output, dst []byte, row *screen.Feed, e E) []byte {
	if o.relay != nil {
		o.relay.Publish(e)
	}
	switch {
	case o.board != nil:
		row.Show(e, time.Now())
		return dst
	case o.convert != nil:
		return o.convert(dst, feeds.AppendJSON(nil, e))
	}
	return append(feeds.AppendJSON(dst, e), '\n')
}

// write prints whole lines, and waits for a slow pipe.
func (o *output) write(lines []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.header != "" {
		lines, o.header = append([]byte(o.header), lines...), ""
	}
	if len(lines) == 0 {
		return nil
	}
	return o.app.print(lines)
}

// row lists a feed on the board, if there is one.
func (o *output) row(name string) *screen.Feed {
	if o.board == nil {
		return nil
	}
	return o.board.Add(name)
}
