package main

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/text"
)

func (a *app) signCommand() *cobra.Command {
	var body, at string
	cmd := &cobra.Command{
		Use:   "sign VENUE METHOD URL",
		Short: "Show how a request is signed, and send nothing",
		Long: "Print the signed text and the headers, URL or login frame, to debug a refusal.\n" +
			"A ws or wss URL is signed as a socket. Nothing is sent, and no secret is printed.",
		Example: "  pricewatch sign oracle GET wss://oracle.example.com/api/ws/prices\n" +
			"  pricewatch sign spiral GET https://api.spiral.exchange/api/v1/wallet/balances --at 2026-01-02T03:04:05Z",
		Args:              needs(3, 3),
		ValidArgsFunction: completeArgs(false),
		RunE: func(cmd *cobra.Command, args []string) error {
			info, err := findVenue(args[0])
			if err != nil {
				return err
			}
			r := auth.Request{Method: args[1], Body: []byte(body)}
			if r.URL, err = url.Parse(args[2]); err != nil || r.URL.User != nil || r.URL.Host == "" && !strings.HasPrefix(r.URL.Path, "/") {
				return usagef("URL must be a whole URL with no user in it, or a path that starts with /")
			}
			if r.Time, err = parseTime(at); err != nil {
				return err
			}
			if r.Credentials, err = info.credentials().Credentials(cmd.Context()); err != nil {
				return err
			}
			report, err := a.describeSigning(info, r)
			if err != nil {
				return err
			}
			return a.print([]byte(printableLines(report)))
		},
	}
	cmd.Flags().StringVar(&body, "body", "", "the request's body")
	cmd.Flags().StringVar(&at, "at", "", "sign as at this `TIME`: RFC 3339, or Unix seconds or milliseconds (default now)")
	return cmd
}

func parseTime(value string) (time.Time, error) {
	if value == "" {
		return time.Now(), nil
	}
	if t, err := time.Parse(time.RFC3339Nano, value); err == nil {
		return t, nil
	}
	var s scan.Scanner
	s.Reset([]byte(value))
	if t := s.Time(); s.End() == nil && !t.IsZero() {
		return t, nil
	}
	return time.Time{}, usagef("--at is %.40q; write it as in 2026-01-02T03:04:05Z, 1767323045 or 1767323045000", value)
}

func (a *app) describeSigning(info venueInfo, r auth.Request) (string, error) {
	socket := r.URL.Scheme == "ws" || r.URL.Scheme == "wss" || strings.Contains(r.URL.Path+"/", "/ws/") || r.URL.Path == info.loginSigns && r.URL.Path != ""
	if info.signer == nil || socket && info.private == "" {
		return "", usagef("%s signs nothing for this URL", info.name)
	}
	c := r.Credentials
	secrets := text.Secrets{}.With(c.Secret.Reveal(), c.Passphrase.Reveal(), c.PrivateKey.Reveal())
	if info.secretKey {
		secrets = secrets.With(c.Key.Reveal())
	}
	signer, frame := info.signer(a.settings), []byte(nil)
	if socket {
		topics, _ := parseTopics(info, []string{info.private}, 0, 0)
		route, err := info.offline(a.settings).Spec().Route(feeds.Selector{Kind: topics[0].kind.kind})
		if err == nil {
			err = c.Require(route.Endpoint.Needs...)
		}
		if err == nil && route.Endpoint.Login != nil {
			frame, err = route.Endpoint.Login(r)
		}
		if err != nil {
			return "", err
		}
		if r.Method, r.Body = http.MethodGet, nil; frame == nil {
			signer = route.Endpoint.Signer
		} else if r.URL = (&url.URL{Path: info.loginSigns}); info.loginSigns == "" {
			return fmt.Sprintf("Nothing is signed: the login carries the secret itself.\n\nLogin frame:\n%s\n", secrets.Scrub(frame)), nil
		}
	}
	signature, err := signer.Sign(r)
	if err != nil {
		return "", err
	}
	report := "Signed text:\n" + string(secrets.Scrub([]byte(signature.Text))) + "\n\n"
	if frame != nil {
		return report + "Login frame:\n" + string(secrets.Scrub(frame)) + "\n", nil
	}
	signature.Apply(r.URL, http.Header{})
	report += "URL:\n" + string(secrets.Scrub([]byte(r.URL.String()))) + "\n"
	for i, name := range slices.Sorted(maps.Keys(signature.Header)) {
		if i == 0 {
			report += "\nHeaders:\n"
		}
		report += fmt.Sprintf("%s: %s\n", name, secrets.Scrub([]byte(signature.Header[name].Reveal())))
	}
	return report, nil
}
