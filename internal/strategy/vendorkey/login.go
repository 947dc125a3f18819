package vendorkey

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/oauth2/jwt"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/strategy/vendorkey/definition"
)

// logIn adds a login's header, and gets its token at its first use. The login may be nil.
func (s *session) logIn(ctx context.Context, login *definition.Login, header http.Header) error {
	switch {
	case login == nil:
		return nil
	case login.Basic != nil:
		texts, err := s.expandAll(login.Basic.Username, login.Basic.Password)
		if err != nil {
			return fault.Unavailable.Errorf("login: %w", err)
		}
		(&http.Request{Header: header}).SetBasicAuth(texts[0], texts[1])
		return nil
	case s.bearers[login] == "":
		token, err := s.getToken(ctx, login)
		if err != nil {
			return fmt.Errorf("login: %w", s.loginFailure(err))
		}
		s.bearers[login] = token.AccessToken
	}
	header.Set("Authorization", "Bearer "+s.bearers[login])
	return nil
}

func (s *session) expandAll(sources ...string) (texts []string, err error) {
	texts = make([]string, len(sources))
	for i := 0; i < len(sources) && err == nil; i++ {
		texts[i], err = s.expand(sources[i])
	}
	return texts, err
}

var errKeyFile = fault.Refused.Errorf("the key is not a service account's key file")

func (s *session) getToken(ctx context.Context, login *definition.Login) (*oauth2.Token, error) {
	client := s.client.StoreHTTP()
	client.Transport = within{ctx, client.Transport}
	ctx = context.WithValue(ctx, oauth2.HTTPClient, client)
	if o := login.OAuth2; o != nil {
		texts, err := s.expandAll(o.URL, o.ClientID, o.ClientSecret, o.Scope)
		if err != nil {
			return nil, err
		}
		style := map[bool]oauth2.AuthStyle{false: oauth2.AuthStyleInParams, true: oauth2.AuthStyleInHeader}[o.InHeader]
		return (&clientcredentials.Config{
			TokenURL: s.loginURL(texts[0]), ClientID: texts[1], ClientSecret: texts[2], Scopes: strings.Fields(texts[3]), AuthStyle: style,
		}).Token(ctx)
	}
	texts, err := s.expandAll(login.Google.URL, login.Google.Key, login.Google.Scope)
	if err != nil {
		return nil, err
	}
	var file struct {
		Email string `json:"client_email"`
		KeyID string `json:"private_key_id"`
		Key   string `json:"private_key"`
	}
	if json.Unmarshal([]byte(texts[1]), &file) != nil || !strings.Contains(file.Key, "PRIVATE KEY") {
		return nil, errKeyFile
	}
	return (&jwt.Config{
		TokenURL: s.loginURL(texts[0]), Email: file.Email, PrivateKeyID: file.KeyID, PrivateKey: []byte(file.Key), Scopes: strings.Fields(texts[2]),
	}).TokenSource(ctx).Token()
}

// within bounds the requests of a library that does not pass its context on.
type within struct {
	ctx  context.Context
	next http.RoundTripper
}

func (w within) RoundTrip(req *http.Request) (*http.Response, error) {
	return w.next.RoundTrip(req.WithContext(w.ctx))
}

func (s *session) loginURL(text string) string {
	if strings.HasPrefix(text, "/") {
		return s.address.String() + text
	}
	return text
}

// loginFailure leaves out the answer's body, which the library's error quotes. A login changes nothing.
func (s *session) loginFailure(err error) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		reply := egress.Reply{Status: refusal.Response.StatusCode, Header: refusal.Response.Header, Body: refusal.Body}
		if err = s.judge(&definition.Call{}, newAnswer(reply)); err == nil {
			err = fault.Refused.Errorf("the vendor answered with an error%s", s.complaint(newAnswer(reply)))
		}
	} else if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	if fault.Is(err, fault.Refused, fault.Throttled) {
		return err
	}
	return fault.Unavailable.Errorf("%w", err)
}
