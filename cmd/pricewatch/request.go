package main

import (
	"bytes"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/internal/web"
)

func (a *app) requestCommand() *cobra.Command {
	var body string
	cmd := &cobra.Command{
		Use:   "request VENUE METHOD PATH",
		Short: "Make one signed REST call and print the body",
		Long:  "Make one signed REST call and print the body. PATH is the whole path, and may have a query.",
		Example: "  pricewatch request spiral GET /api/v1/wallet/balances\n" +
			"  pricewatch request edgex GET '/api/v2/public/quote/getDepth?contractId=30000001&level=15'",
		Args:              needs(3, 3),
		ValidArgsFunction: completeArgs(false),
		RunE: func(cmd *cobra.Command, args []string) error {
			info, err := findVenue(args[0])
			if err != nil {
				return err
			}
			reply, err := info.open(a.settings, info.credentials()).Do(cmd.Context(), args[1], args[2], []byte(body))
			if err != nil {
				return err
			}
			creds, _ := info.credentials().Credentials(cmd.Context())
			reply = bytes.TrimRight(web.Secrets(creds, auth.Signature{}).Scrub(reply), "\r\n")
			if isTerminal(a.stdout) {
				reply = []byte(printableLines(strings.NewReplacer("\r", "", "\t", "  ").Replace(string(reply))))
			}
			return a.print(append(reply, '\n'))
		},
	}
	cmd.Flags().StringVar(&body, "body", "", "the request's body")
	return cmd
}

func printableLines(s string) string {
	lines := strings.Split(s, "\n")
	for i := range lines {
		lines[i] = text.Printable(lines[i])
	}
	return strings.Join(lines, "\n")
}
