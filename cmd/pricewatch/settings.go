package main

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/charmbracelet/x/term"
	"github.com/lmittmann/tint"
	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/cmd/pricewatch/internal/envfile"
	"github.com/pricewatch/pricewatch/internal/usertext"
	"github.com/pricewatch/pricewatch/stream"
)

const maxCAFile = 4 << 20

// settings are the flags of every command.
type settings struct {
	url, restURL, proxy, caFile, envFile, logLevel string
	signPublic, omitY                              bool
	timestampOffset                                time.Duration
	network                                        stream.Network
}

func (s *settings) addFlags(root *cobra.Command) {
	f := root.PersistentFlags()
	f.StringVar(&s.url, "url", "", "the venue's base `URL`, such as ws://127.0.0.1:9000")
	f.StringVar(&s.restURL, "rest-url", "", "the REST base `URL`, if it is not on the host of --url")
	f.StringVar(&s.proxy, "proxy", "", "an http, https or socks5 proxy `URL` for every dial and request")
	f.StringVar(&s.caFile, "ca-file", "", "trust only the PEM certificates in `FILE`")
	f.StringVar(&s.envFile, "env-file", "", "read variables that are not already set from `FILE`")
	f.StringVar(&s.logLevel, "log-level", "info", "`LEVEL`: debug, info, warn or error")
	f.BoolVar(&s.network.AllowPlaintext, "allow-plaintext", false, "let credentials go unencrypted beyond loopback")
	f.BoolVar(&s.signPublic, "sign-public", false, "edgex: sign the public socket too")
	f.BoolVar(&s.omitY, "omit-y", false, "edgex-v1: sign with r and s alone, as its SDKs do")
	f.DurationVar(&s.timestampOffset, "timestamp-offset", time.Hour, "fuze: add this to each REST timestamp")
	completeFlag(root, "log-level", "debug", "info", "warn", "error")
}

func completeFlag(cmd *cobra.Command, flag string, values ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
}

// start checks the settings.
func (a *app) start() error {
	a.started = true
	if a.level.UnmarshalText([]byte(a.logLevel)) != nil {
		return usagef("--log-level is %q; use debug, info, warn or error", a.logLevel)
	}
	if err := loadEnvFile(a.envFile); err != nil {
		return usagef("--env-file %s: %w", a.envFile, err)
	}
	a.logTo(a.stderr)
	if a.proxy != "" {
		var err error
		if a.network.Proxy, err = url.Parse(a.proxy); err != nil {
			return usagef("--proxy must look like http://host:port or socks5://host:port") // it may hold a password
		}
	}
	if a.caFile != "" {
		certificates, err := usertext.ReadFile(a.caFile, maxCAFile)
		if err != nil {
			return usagef("--ca-file %s: %w", a.caFile, err)
		}
		a.network.TLS = &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
		if !a.network.TLS.RootCAs.AppendCertsFromPEM([]byte(certificates)) {
			return usagef("--ca-file %s holds no PEM certificate", a.caFile)
		}
	}
	return nil
}

func (a *app) logTo(w io.Writer) {
	a.log = slog.New(tint.NewTextHandler(w, &tint.Options{
		Level: a.level, TimeFormat: "15:04:05.000", NoColor: !isTerminal(w) || os.Getenv("NO_COLOR") != "",
	}))
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(file.Fd())
}

// loadEnvFile leaves alone what the environment sets, in either form.
func loadEnvFile(path string) error {
	if path == "" {
		return nil
	}
	content, err := usertext.ReadFile(path, envfile.MaxSize)
	if err != nil {
		return err
	}
	variables, err := envfile.Parse(content)
	for name := range variables {
		if base := strings.TrimSuffix(name, "_FILE"); os.Getenv(base)+os.Getenv(base+"_FILE") != "" {
			delete(variables, name)
		}
	}
	for name, value := range variables {
		if err := os.Setenv(name, value); err != nil {
			return err
		}
	}
	return err
}
