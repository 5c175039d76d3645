// Bench measures pricewatch side by side with other Go stacks, from a loopback
// socket to a consumer's channel. docs/performance.md has the method and results.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
)

var (
	check     = flag.Bool("check", false, "measure throughput and scale only, and fail if a ratio falls short")
	only      = flag.String("only", "", "measure only the throughput of workloads whose name has this text")
	profile   = flag.String("profile", "", "write a CPU profile of pricewatch alone, on the -only workloads or with -scale, to this file")
	scaleOnly = flag.Bool("scale", false, "measure only the ratios of many symbols and of a stalled consumer")
	rounds    = flag.Int("rounds", 11, "timed runs of each contender, from 1 to 1000")
)

func main() {
	flag.Parse()
	if err := run(); err != nil {
		if !errors.Is(err, errShort) {
			fmt.Fprintln(os.Stderr, "bench:", err)
		}
		os.Exit(1)
	}
}

var errShort = errors.New("a ratio falls short")

func run() error {
	if *rounds < 1 || *rounds > 1000 {
		return errors.New("-rounds is out of range")
	}
	if *profile != "" {
		return writeProfile()
	}
	fmt.Printf("%s, %s/%s, %d cores; medians of %d interleaved runs\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), *rounds)
	scaleMet, speedMet := true, true
	var err error
	// Scale goes first, as the workloads' large heap would spare it garbage collection.
	if *scaleOnly || *only == "" {
		scaleMet, err = scale()
	}
	if err == nil && !*scaleOnly {
		speedMet, err = speed()
	}
	if err != nil {
		return err
	}
	if !scaleMet {
		fmt.Println("MISSED: a ratio of scale, in the first table")
	}
	met := scaleMet && speedMet
	if *check && !met {
		return errShort
	}
	return nil
}

func chosenWorkloads() ([]*workload, error) {
	all, err := workloads()
	if err != nil {
		return nil, err
	}
	all = slices.DeleteFunc(all, func(w *workload) bool { return !strings.Contains(w.name, *only) })
	if len(all) == 0 {
		return nil, errors.New("-only matches no workload")
	}
	return all, nil
}

// speed prints the measures of the workloads, and reports whether the throughput ratios are met.
func speed() (met bool, _ error) {
	all, err := chosenWorkloads()
	if err != nil {
		return false, err
	}
	summary, met, err := throughput(all)
	everyMeasure := !*check && *only == ""
	if err == nil && everyMeasure {
		err = otherMeasures(all)
	}
	if err != nil {
		return false, err
	}
	fmt.Printf("\n%s, times the usual/faster tuned stack: %s\n", verdict(met), strings.Join(summary, "; "))
	return met, nil
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "MISSED"
}

func throughput(all []*workload) (summary []string, allMet bool, _ error) {
	fmt.Println("| Workload | Bytes a frame | pricewatch | Usual | goccy | sonic | Floor | Times usual | Times tuned | Target | Allocations an event |")
	fmt.Println("|---|--:|--:|--:|--:|--:|--:|--:|--:|---|--:|")
	allMet = true
	for _, w := range all {
		entries := []entry{{library, w}, {usual, w}, {withGoccy, w}, {withSonic, w}, {floor, w}}
		if err := verify(entries[:4]...); err != nil {
			return nil, false, err
		}
		r, err := race(*rounds, entries...)
		if err != nil {
			return nil, false, err
		}
		if slices.ContainsFunc(r[:4], func(other result) bool { return other.sum != r[0].sum }) {
			return nil, false, fmt.Errorf("the checksums of the timed runs differ on %s", w.name)
		}
		overUsual, overTuned := r[1].perFrame/r[0].perFrame, min(r[2].perFrame, r[3].perFrame)/r[0].perFrame
		wantUsual, wantTuned := 3.0, 1.5
		if w.depth() {
			wantUsual, wantTuned = 5, 2.5
		}
		met := overUsual >= wantUsual && overTuned >= wantTuned
		allMet = allMet && met
		fmt.Printf("| %s | %d |", w.name, len(w.wire)/len(w.frames))
		for _, each := range r {
			fmt.Printf(" %.2f µs |", each.perFrame/1000)
		}
		fmt.Printf(" %.1f | %.2f | %v and %v: %s | %.2f |\n", overUsual, overTuned, wantUsual, wantTuned, verdict(met), r[0].allocs)
		summary = append(summary, fmt.Sprintf("%s %.1f/%.2f", w.name, overUsual, overTuned))
	}
	return summary, allMet, nil
}

func writeProfile() error {
	var all []*workload
	var err error
	if !*scaleOnly {
		all, err = chosenWorkloads()
	}
	if err != nil {
		return err
	}
	file, err := os.Create(*profile)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := pprof.StartCPUProfile(file); err != nil {
		return err
	}
	defer pprof.StopCPUProfile()
	if *scaleOnly {
		_, err := scale()
		return err
	}
	for _, w := range all {
		r, err := race(*rounds, entry{library, w})
		if err != nil {
			return err
		}
		fmt.Printf("%s: %.3f µs a frame\n", w.name, r[0].perFrame/1000)
	}
	return nil
}
