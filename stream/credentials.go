package stream

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/internal/web"
)

// credentials asks the source on an endpoint's behalf. It returns none if they
// are not needed and there are none.
func (c *Client) credentials(ctx context.Context, ep *Endpoint, private bool) (auth.Credentials, error) {
	if ep.Signer == nil && ep.Login == nil {
		return auth.Credentials{}, nil
	}
	creds, err := ask(ctx, c.spec.Credentials)
	if err != nil || creds.IsZero() && !private {
		return auth.Credentials{}, err
	}
	if err := creds.Require(ep.Needs...); err != nil {
		return auth.Credentials{}, err
	}
	if u, err := url.Parse(ep.URL); err == nil && !c.spec.Network.AllowPlaintext {
		return creds, auth.RequireEncryption(u)
	}
	return creds, nil
}

// ask calls the source on a goroutine that Close does not wait for, so the source may call Close.
func ask(ctx context.Context, source auth.Source) (auth.Credentials, error) {
	var creds auth.Credentials
	answered := make(chan error, 1)
	go func() {
		var err error
		creds, err = web.Ask(ctx, source)
		answered <- err
	}()
	select {
	case err := <-answered:
		return creds, err
	case <-ctx.Done():
		return auth.Credentials{}, fmt.Errorf("waiting for the credentials source: %w", ctx.Err())
	}
}

// checkCredentials fails a private topic before it can harm the public ones on its socket.
func (c *Client) checkCredentials(ctx context.Context, ep *Endpoint) error {
	if _, err := c.credentials(ctx, ep, true); errors.Is(err, auth.ErrUnusable) {
		return web.Clean(c.spec.Name, err, nil)
	}
	return nil
}
