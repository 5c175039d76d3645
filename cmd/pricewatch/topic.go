package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream"
)

const maxTopics = 1000

// kind ties a kind's name to the generic code for its type.
type kind struct {
	kind   feeds.Kind
	follow func(context.Context, *watcher, *stream.Client, topic) error
}

func kindOf[E feeds.EventType]() kind { return kind{feeds.Topic[E]{}.Kind(), follow[E]} }

var kinds = []kind{
	kindOf[feeds.Ticker](), kindOf[feeds.Quote](), kindOf[feeds.Trade](), kindOf[feeds.Book](),
	kindOf[feeds.Delta](), kindOf[feeds.Candle](), kindOf[feeds.Funding](), kindOf[feeds.Order](),
	kindOf[feeds.Fill](), kindOf[feeds.Position](), kindOf[feeds.Balance](), kindOf[feeds.Raw](),
}

// topic is one TOPIC argument.
type topic struct {
	kind
	venue    string
	symbols  []string
	depth    int
	interval time.Duration
}

// parseTopics reads KIND[:SYMBOL,...] arguments, and checks that the venue has
// each. A symbol given twice is watched once.
func parseTopics(info venueInfo, args []string, depth int, interval time.Duration) ([]topic, error) {
	var topics []topic
	route, seen := info.offline(settings{}).Spec().Route, map[string]bool{}
	for _, arg := range args {
		name, list, hasSymbols := strings.Cut(arg, ":")
		i := slices.IndexFunc(kinds, func(k kind) bool {
			return strings.EqualFold(strings.TrimSuffix(strings.ToLower(name), "s"), string(k.kind))
		})
		if i < 0 {
			return nil, usagef("unknown topic %.40q%s; %s has %s", name, text.Suggest(name, info.topics()), info.name, strings.Join(info.topics(), ", "))
		}
		t, fresh := topic{kind: kinds[i], venue: info.name, depth: depth, interval: interval}, false
		s := feeds.Selector{Kind: t.kind.kind, Depth: depth, Interval: interval}
		if s.Kind == feeds.KindCandle && interval == 0 {
			s.Interval = time.Minute
		}
		for symbol := range strings.SplitSeq(list, ",") {
			if s.Symbol = strings.TrimSpace(symbol); s.Symbol == "" && hasSymbols {
				return nil, usagef("the topic %.80q has an empty symbol; write KIND or KIND:SYMBOL,SYMBOL", arg)
			}
			if _, err := route(s); errors.Is(err, feeds.ErrUnsupported) {
				return nil, err
			}
			key := s.String()
			if s.Kind != feeds.KindRaw {
				key = strings.ToUpper(key)
			}
			if !seen[key] && hasSymbols {
				t.symbols = append(t.symbols, s.Symbol)
			}
			fresh, seen[key] = fresh || !seen[key], true
		}
		if fresh {
			topics = append(topics, t)
		}
	}
	return topics, nil
}

// intervalFlag is a duration that may also be in days, weeks or months.
type intervalFlag time.Duration

func (f *intervalFlag) Type() string { return "duration" }

func (f *intervalFlag) String() string {
	if *f == 0 {
		return ""
	}
	return time.Duration(*f).String()
}

func (f *intervalFlag) Set(value string) error {
	d, err := time.ParseDuration(value)
	for suffix, unit := range map[string]time.Duration{"d": 24 * time.Hour, "w": 7 * 24 * time.Hour, "M": feeds.Month} {
		if digits, ok := strings.CutSuffix(value, suffix); ok {
			var n uint64
			n, err = strconv.ParseUint(digits, 10, 10)
			d = time.Duration(n) * unit
		}
	}
	if err != nil || d <= 0 {
		return fmt.Errorf("write it as in 500ms, 2s, 5m, 4h, 1d, 1w or 1M")
	}
	*f = intervalFlag(d)
	return nil
}

// lister is a venue that can list its symbols.
type lister interface {
	Instruments(context.Context) ([]feeds.Instrument, error)
}

// suggestSymbol adds the nearest real symbol to the refusal of one that the venue does not list.
func suggestSymbol(ctx context.Context, v venue, t topic, err error) error {
	l, canList := v.(lister)
	if _, answered := errors.AsType[*feeds.VenueError](err); !canList || !answered || !errors.Is(err, feeds.ErrRefused) && !errors.Is(err, feeds.ErrUnknownSymbol) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	instruments, _ := l.Instruments(ctx) // with no list there is no suggestion
	var names []string
	for _, i := range instruments {
		names = append(names, i.Symbol)
	}
	for _, symbol := range t.symbols {
		if hint := text.Suggest(symbol, names); hint != "" && !slices.Contains(names, strings.ToUpper(symbol)) {
			return fmt.Errorf("%w%s", err, hint)
		}
	}
	return err
}
