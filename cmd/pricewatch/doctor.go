package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/cmd/pricewatch/internal/screen"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/forepaas"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/internal/web"
	"github.com/pricewatch/pricewatch/stream"
)

// skipped is the outcome of a check that does not apply.
type skipped string

func (s skipped) Error() string { return string(s) }

// doctor runs the checks. Each returns what it found, or an error with the remedy.
type doctor struct {
	app   *app
	info  venueInfo
	venue venue
	topic string
	creds auth.Credentials
	dated bool // the venue has told its time
}

func (a *app) doctorCommand() *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:               "doctor VENUE [TOPIC]",
		Short:             "Check settings, reachability, clock, login and first data",
		Example:           "  pricewatch doctor edgex --env-file .env\n  pricewatch doctor spiral ticker:ETHBTC",
		Args:              needs(1, 2),
		ValidArgsFunction: completeArgs(true),
		RunE: func(cmd *cobra.Command, args []string) error {
			info, err := findVenue(args[0])
			if err != nil {
				return err
			}
			if timeout <= 0 {
				return usagef("--timeout must be above zero")
			}
			d := &doctor{app: a, info: info, venue: info.open(a.settings, info.credentials()), topic: cmp.Or(strings.Join(args[1:], ""), info.public)}
			return d.run(cmd.Context(), timeout)
		},
	}
	cmd.Flags().DurationVar(&timeout, "timeout", 10*time.Second, "how long each check may take")
	return cmd
}

func (d *doctor) run(parent context.Context, timeout time.Duration) error {
	var first error
	var blocked skipped
	for _, check := range []struct {
		name  string
		run   func(context.Context) (string, error)
		vital bool
	}{{"settings", d.settings, true}, {"reach", d.reach, true}, {"clock", d.clock, false}, {"login", d.login, false}, {"data", d.data, false}} {
		verdict, found, err := "ok", "", error(blocked)
		if blocked == "" {
			ctx, cancel := context.WithTimeout(parent, timeout)
			found, err = check.run(ctx)
			cancel()
		}
		switch {
		case parent.Err() != nil:
			return parent.Err()
		case errors.As(err, new(skipped)):
			verdict, found = "skip", err.Error()
		case err != nil:
			verdict, found, first = "FAIL", err.Error(), cmp.Or(first, error(checkError{check.name, err}))
			if check.vital {
				blocked = skipped("fix " + check.name + " first")
			}
		}
		if err := d.app.print(fmt.Appendf(nil, "%-4s  %-8s  %s\n", verdict, check.name, text.Printable(found))); err != nil {
			return err
		}
	}
	return first
}

// checkError keeps the cause, for the exit code, without printing it again.
type checkError struct {
	name  string
	cause error
}

func (e checkError) Error() string { return "the " + e.name + " check failed" }
func (e checkError) Unwrap() error { return e.cause }

func (d *doctor) settings(ctx context.Context) (found string, err error) {
	if err := d.venue.Spec().Err; err != nil || d.info.fields == nil {
		return "no credentials are needed", err
	}
	if d.creds, err = d.info.credentials().Credentials(ctx); err != nil || d.creds.IsZero() {
		return "no credentials, so public data only; for more set " + d.info.variables(d.info.fields), err
	}
	if err = d.creds.Require(d.info.fields...); err == nil {
		_, err = d.info.signer(d.app.settings).Sign(auth.Request{Time: time.Now(), Credentials: d.creds})
	}
	return "the credentials are complete and can sign", err
}

// reach asks the socket's host for a page. Any answer shows that the route, the proxy and TLS work.
func (d *doctor) reach(ctx context.Context) (string, error) {
	spec := d.venue.Spec()
	address := spec.RESTURL
	if route, err := spec.Route(feeds.Selector{Kind: feeds.KindTicker, Symbol: "1"}); err == nil {
		address = "http" + strings.TrimPrefix(route.Endpoint.URL, "ws")
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return "", err
	}
	req.URL.Path, req.URL.RawPath, req.URL.RawQuery, req.Close = "/", "", "", true
	sent := time.Now()
	resp, err := web.NewTransport(spec.Network.Proxy, spec.Network.TLS).RoundTrip(req)
	if err != nil {
		return "", fmt.Errorf("%w; check --url, --proxy, --ca-file and the network", web.Clean(spec.Name, err, nil))
	}
	defer resp.Body.Close()
	d.dated = resp.Header.Get("Date") != ""
	spec.Clock.ObserveHeader(resp.Header, sent)
	return fmt.Sprintf("%s answered in %v", req.URL.Host, time.Since(sent).Round(100*time.Microsecond)), nil
}

func (d *doctor) clock(context.Context) (string, error) {
	clock := d.venue.Spec().Clock
	switch offset := clock.Offset().Round(time.Second); {
	case !d.dated:
		return "", skipped("the venue sent no Date header")
	case clock.Err() != nil:
		return "", errors.New(clock.Err().Error()) // no credentials were refused yet
	case offset != 0:
		return fmt.Sprintf("the skew from the venue's clock is %v, which is corrected; sync this clock all the same", -offset), nil
	}
	return "within 2s of the venue's", nil
}

func (d *doctor) login(ctx context.Context) (string, error) {
	const accepted = "the venue accepted the credentials"
	authorizer, _ := d.venue.(*forepaas.Venue) // the one venue whose streams use no credentials
	switch {
	case d.creds.IsZero():
		return "", skipped("no credentials")
	case authorizer == nil:
		// A venue may not answer a subscribe, but it is sent only after the login's ack.
		return accepted, d.subscribe(ctx, d.info.private, false)
	case d.creds.Require(d.info.user...) != nil:
		return "", skipped("to try the credentials, set " + d.info.variables(d.info.user))
	}
	_, err := authorizer.Token(ctx)
	return accepted, err
}

func (d *doctor) data(ctx context.Context) (string, error) {
	if d.topic == "" {
		return "", skipped("no stream's name is known; give one, as in: pricewatch doctor " + d.info.name + " raw:STREAM/MARKET_ID")
	}
	started := time.Now()
	err := d.subscribe(ctx, d.topic, true)
	return fmt.Sprintf("the first event of %s came in %v", d.topic, time.Since(started).Round(time.Millisecond)), err
}

// subscribe waits for a topic's confirmation, or for its first event.
func (d *doctor) subscribe(ctx context.Context, arg string, event bool) error {
	topics, err := parseTopics(d.info, []string{arg}, 0, 0)
	if err != nil {
		return err
	}
	client := stream.New(d.venue, nil)
	defer client.Close()
	w := &watcher{output: &output{app: &app{stdout: io.Discard}, limit: 1}, untilConfirmed: !event}
	err = topics[0].follow(ctx, w, client, topics[0])
	if err != nil && !errors.Is(err, errEnough) {
		return err
	}
	if !event {
		return nil
	}
	// A halted book still has a snapshot, and late data still arrives.
	switch state := w.lastState.Load(); {
	case state.Reason == stream.ReasonHalted:
		return fmt.Errorf("%s is stale: %s; try another symbol, as in: pricewatch doctor VENUE TOPIC", arg, screen.Why(*state))
	case state.Reason == stream.ReasonLate:
		return fmt.Errorf("%s is stale: %s; check this machine's clock, the network and the venue's status", arg, screen.Why(*state))
	case errors.Is(err, errEnough):
		return nil
	}
	return fmt.Errorf("%s was accepted but sent no data in time; try a busier topic, as in: pricewatch doctor VENUE TOPIC", arg)
}
