package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/auth/stark"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/binance"
	"github.com/pricewatch/pricewatch/feeds/edgex"
	"github.com/pricewatch/pricewatch/feeds/forepaas"
	"github.com/pricewatch/pricewatch/feeds/fuze"
	"github.com/pricewatch/pricewatch/feeds/oracle"
	"github.com/pricewatch/pricewatch/feeds/spiral"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream"
)

// venue is what every venue package offers.
type venue interface {
	stream.Venue
	Do(ctx context.Context, method, path string, body []byte) (json.RawMessage, error)
}

// venueInfo is what the commands know of a venue.
type venueInfo struct {
	name     string
	open     func(settings, auth.Source) venue
	signer   func(settings) auth.Signer // of REST calls; nil if it signs nothing
	fields   []auth.Field
	user     []auth.Field // further ones, for user calls
	needsURL bool

	public, private string // a topic that ticks steadily, and one that uses the credentials
	loginSigns      string // the path that its login frame signs
	secretKey       bool   // even the key is a secret
	demo            []string
}

var keyAndSecret = []auth.Field{auth.FieldKey, auth.FieldSecret}

func edgexConfig(s settings, creds auth.Source) edgex.Config {
	return edgex.Config{URL: s.url, RESTURL: s.restURL, Credentials: creds, Network: s.network, SignPublic: s.signPublic, OmitY: s.omitY}
}

var venues = []venueInfo{
	{
		name: "oracle", fields: keyAndSecret, needsURL: true, public: "ticker", private: "ticker", demo: []string{"ticker:btc-usd"},
		signer: func(settings) auth.Signer { return auth.Oracle{} },
		open: func(s settings, creds auth.Source) venue {
			return oracle.New(oracle.Config{URL: s.url, RESTURL: s.restURL, Credentials: creds, Network: s.network})
		},
	},
	{
		name: "spiral", fields: keyAndSecret, public: "ticker:BTCUSDT", private: "balances", loginSigns: "/realtime",
		demo:   []string{"trades:BTCUSDT", "orders:BTCUSDT"},
		signer: func(settings) auth.Signer { return auth.Spiral{} },
		open: func(s settings, creds auth.Source) venue {
			return spiral.New(spiral.Config{URL: s.url, RESTURL: s.restURL, Credentials: creds, Network: s.network})
		},
	},
	{
		name: "edgex", fields: []auth.Field{auth.FieldAccount, auth.FieldKey, auth.FieldSecret, auth.FieldPassphrase},
		public: "ticker", private: "balances", demo: []string{"book:ETHUSDC", "fills:ETHUSDC"},
		signer: func(settings) auth.Signer { return auth.EdgeX{} },
		open:   func(s settings, creds auth.Source) venue { return edgex.New(edgexConfig(s, creds)) },
	},
	{
		name: "edgex-v1", fields: []auth.Field{auth.FieldAccount, auth.FieldPrivateKey},
		public: "ticker", private: "balances", demo: []string{"orders:SOLUSDT"},
		signer: func(s settings) auth.Signer { return stark.Signer{OmitY: s.omitY} },
		open:   func(s settings, creds auth.Source) venue { return edgex.NewV1(edgexConfig(s, creds)) },
	},
	{
		name: "fuze", fields: keyAndSecret, needsURL: true, public: "ticker", private: "ticker", demo: []string{"quotes:ETH_AED"},
		signer: func(s settings) auth.Signer { return auth.Fuze{Offset: &s.timestampOffset} },
		open: func(s settings, creds auth.Source) venue {
			return fuze.New(fuze.Config{URL: s.url, RESTURL: s.restURL, Credentials: creds, Network: s.network, TimestampOffset: &s.timestampOffset})
		},
	},
	{
		name: "forepaas", fields: []auth.Field{auth.FieldKey, auth.FieldPrivateKey}, user: []auth.Field{auth.FieldUserID, auth.FieldUserEmail},
		secretKey: true, demo: []string{"raw:prices/101"},
		signer: func(settings) auth.Signer { return auth.ForePaaS{} },
		open: func(s settings, creds auth.Source) venue {
			return forepaas.New(forepaas.Config{URL: s.url, RESTURL: s.restURL, Credentials: creds, Network: s.network})
		},
	},
	{
		name: "binance", public: "quotes:BTCUSDT", demo: []string{"book:BTCUSDT"},
		open: func(s settings, _ auth.Source) venue {
			return binance.New(binance.Config{URL: s.url, RESTURL: s.restURL, Network: s.network})
		},
	},
}

func venueNames() (names []string) {
	for _, v := range venues {
		names = append(names, v.name)
	}
	return names
}

func findVenue(name string) (venueInfo, error) {
	for _, v := range venues {
		if strings.EqualFold(v.name, name) {
			return v, nil
		}
	}
	return venueInfo{}, usagef("unknown venue %.40q%s; the venues are %s", name, text.Suggest(name, venueNames()), strings.Join(venueNames(), ", "))
}

func (v venueInfo) prefix() string {
	return "PRICEWATCH_" + strings.ToUpper(strings.ReplaceAll(v.name, "-", "_")) + "_"
}

func (v venueInfo) credentials() auth.Source { return auth.FromEnv(v.prefix()) }

func (v venueInfo) variables(fields []auth.Field) string {
	var names []string
	for _, f := range fields {
		names = append(names, v.prefix()+string(f))
	}
	return strings.Join(names, " ")
}

// offline returns the venue for uses that never dial.
func (v venueInfo) offline(s settings) venue {
	s.url, s.restURL = "ws://127.0.0.1:1", ""
	return v.open(s, nil)
}

// topics asks the venue which kinds it serves.
func (v venueInfo) topics() (names []string) {
	route := v.offline(settings{}).Spec().Route
	for _, k := range kinds {
		if _, err := route(feeds.Selector{Kind: k.kind, Symbol: "1", Interval: time.Minute}); k.kind == feeds.KindRaw || !errors.Is(err, feeds.ErrUnsupported) {
			names = append(names, k.kind.TopicName())
		}
	}
	return names
}

func (a *app) venuesCommand() *cobra.Command {
	return &cobra.Command{
		Use: "venues", Short: "List the venues, their topics and their settings", Args: needs(0, 0),
		RunE: func(*cobra.Command, []string) error {
			var out bytes.Buffer
			w := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
			for _, v := range venues {
				fmt.Fprintf(w, "%s\ttopics:\t%s\n", v.name, strings.Join(v.topics(), " "))
				if v.needsURL {
					fmt.Fprintln(w, "\tneeds:\t--url")
				}
				if v.fields != nil {
					fmt.Fprintf(w, "\tcredentials:\t%s\n", v.variables(v.fields))
				}
				if v.user != nil {
					fmt.Fprintf(w, "\tuser calls:\t%s\n", v.variables(v.user))
				}
			}
			fmt.Fprintln(w, "\nPublic data needs no credentials. Each variable also has a _FILE form, which names a file.")
			_ = w.Flush() // into memory
			return a.print(out.Bytes())
		},
	}
}

// completeArgs completes a venue and then, if asked, its topics.
func completeArgs(topics bool) cobra.CompletionFunc {
	return func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 {
			return venueNames(), cobra.ShellCompDirectiveNoFileComp
		}
		if v, err := findVenue(args[0]); err == nil && topics {
			return v.topics(), cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
		}
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
}
