package forepaas

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/web"
)

const pathAuthorize = "/api/user/openapi/authorize"

// Token returns the user's JWT, and authorizes first if there is none or it is about to expire.
func (v *Venue) Token(ctx context.Context) (auth.Secret, error) { return v.session.Token(ctx) }

func (v *Venue) authorize(ctx context.Context) (auth.Secret, error) {
	creds, err := web.Ask(ctx, v.base.REST.Credentials)
	if err == nil {
		err = creds.Require(auth.FieldKey, auth.FieldPrivateKey, auth.FieldUserID, auth.FieldUserEmail)
	}
	if err != nil {
		return auth.Secret{}, err
	}
	// The venue spells the first key that way.
	body := fmt.Appendf(nil, `{"marchantUserId":%s,"userEmail":%s}`, venuekit.Quote(creds.UserID), venuekit.Quote(creds.UserEmail))
	reply, err := v.base.REST.Do(ctx, http.MethodPost, pathAuthorize, body, web.Signed)
	if err != nil {
		return auth.Secret{}, err
	}
	token, err := v.findToken(reply.Header, reply.Body)
	if err == nil && !tokenText.MatchString(token) {
		err = errors.New("what was found cannot be a token")
	}
	if err != nil {
		return auth.Secret{}, fmt.Errorf("%w: authorize: %w; set Config.FindToken", feeds.ErrBadReply, err)
	}
	return auth.NewSecret(token), nil
}

var (
	tokenText  = regexp.MustCompile(`^[!-~]+$`)
	jwtText    = regexp.MustCompile(`^eyJ[\w-]*\.[\w-]+\.[\w-]*$`)
	tokenNames = []string{"token", "accessToken", "access_token", "jwt", "jwtToken", "authToken", "authorization", "Authorization"}
)

// findToken looks by name first, so that a refresh token is not taken for the token.
func findToken(header http.Header, body []byte) (string, error) {
	top := venuekit.Fields(body)
	data := venuekit.Fields([]byte(top["data"]))
	var named, shaped []string
	for _, name := range tokenNames {
		named = append(named, data[name], top[name])
	}
	named = append(named, header.Get("Authorization"), header.Get("X-Auth-Token"), header.Get("X-Access-Token"), header.Get("Token"))
	shaped = append(shaped, top["data"])
	for _, cookie := range (&http.Response{Header: header}).Cookies() {
		if slices.Contains(tokenNames, cookie.Name) {
			named = append(named, cookie.Value)
		} else if !strings.Contains(strings.ToLower(cookie.Name), "refresh") {
			shaped = append(shaped, cookie.Value)
		}
	}
	for _, value := range shaped {
		if jwtText.MatchString(strings.TrimPrefix(value, "Bearer ")) {
			named = append(named, value)
		}
	}
	if token := cmp.Or(named...); token != "" {
		return strings.TrimPrefix(token, "Bearer "), nil
	}
	return "", errors.New("the reply has no token in the usual places")
}

// explain takes any code but 200 in {"code":200,"msg":"success","data":...} for an error.
func explain(status int, body []byte) *feeds.VenueError {
	fields := venuekit.Fields(body)
	if cmp.Or(fields["code"], "200") == "200" {
		return nil
	}
	if status/100 == 2 {
		status, _ = strconv.Atoi(fields["code"])
	}
	return &feeds.VenueError{Err: web.Class(status), Code: fields["code"], Message: cmp.Or(fields["msg"], fields["message"])}
}
