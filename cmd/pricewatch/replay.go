package main

import (
	"context"
	"errors"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

// speedFlag is a multiple of the recorded pace, or 0 for no waits.
type speedFlag float64

const speedUsage = "`X` times the recorded pace; 0 or max for no waits"

func (f *speedFlag) Type() string   { return "speed" }
func (f *speedFlag) String() string { return strconv.FormatFloat(float64(*f), 'g', -1, 64) }

func (f *speedFlag) Set(value string) error {
	if value == "max" {
		value = "0"
	}
	speed, err := strconv.ParseFloat(strings.TrimSuffix(value, "x"), 64)
	if err != nil || speed < 0 || math.IsNaN(speed) {
		return errors.New("write it as in 1, 10, 0.5 or max")
	}
	*f = speedFlag(speed)
	return nil
}

func (a *app) replayCommand() *cobra.Command {
	var flags outputFlags
	speed := speedFlag(1)
	cmd := &cobra.Command{
		Use:     "replay FILE",
		Short:   "Play a recording through the same decoders",
		Example: "  pricewatch replay day.jsonl.gz --speed max --format csv",
		Args:    needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.replay(cmd.Context(), args[0], float64(speed), flags)
		},
	}
	flags.addFlags(cmd)
	cmd.Flags().Var(&speed, "speed", speedUsage)
	return cmd
}

func (a *app) replay(parent context.Context, path string, speed float64, flags outputFlags) error {
	file, err := os.Open(path)
	if err != nil {
		return usageError{err}
	}
	defer file.Close()
	recording, err := stream.OpenRecording(file)
	if err != nil {
		return usagef("%s: %w", path, err)
	}
	info, err := findVenue(recording.Venue())
	if err != nil {
		return usagef("%s: %w", path, err)
	}
	out, ctx, err := a.open(parent, flags)
	if err != nil {
		return err
	}
	row := out.row(info.name + " " + path)
	if row != nil {
		row.Follow(func() stream.State { return stream.State{Live: true} })
	}
	var line []byte
	err = recording.Play(ctx, info.offline(a.settings), speed, func(e feeds.Event) error {
		_, last := out.admit()
		line = emit(out, line[:0], row, e)
		if err := out.write(line); err != nil || !last {
			return err
		}
		return errEnough
	})
	switch {
	case parent.Err() != nil:
		err = context.Canceled
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case errors.Is(err, stream.ErrTruncated):
		a.log.Warn("replayed up to the cut: the file is truncated", "err", err)
		err = errEnough
	case err == nil:
		err = errEnough
	}
	return out.close(err)
}
