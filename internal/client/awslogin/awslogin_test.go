package awslogin

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"

	"keyturn/internal/client"
)

// fakeSTS gives tokens that say which call made them, and for how many seconds.
type fakeSTS struct {
	calls int
	// refuse returns an error's code, or "" to give a token.
	refuse func(seconds string) string
}

func (f *fakeSTS) Do(r *http.Request) (*http.Response, error) {
	f.calls++
	text, _ := io.ReadAll(r.Body)
	form, _ := url.ParseQuery(string(text))
	status, body := http.StatusOK, fmt.Sprintf("<GetWebIdentityTokenResponse><GetWebIdentityTokenResult><WebIdentityToken>%d for %s"+
		"</WebIdentityToken></GetWebIdentityTokenResult></GetWebIdentityTokenResponse>", f.calls, form.Get("DurationSeconds"))
	if code := f.refuse(form.Get("DurationSeconds")); code != "" {
		status, body = http.StatusBadRequest, "<ErrorResponse><Error><Code>"+code+"</Code></Error></ErrorResponse>"
	}
	return &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body))}, nil
}

func sourceOn(sts *fakeSTS) *Source {
	s := New("shop")
	s.config = &aws.Config{Region: "us-east-1", HTTPClient: sts, Credentials: credentials.NewStaticCredentialsProvider("id", "secret", "")}
	return s
}

func wantToken(t *testing.T, s *Source, want string) {
	t.Helper()
	if got, err := s.Token(t.Context()); got != want || err != nil {
		t.Fatalf("got %q and %v, want %q", got, err, want)
	}
}

func TestATokenIsKeptAndRenewedAndOutlastsAShortOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var code string
		s := sourceOn(&fakeSTS{refuse: func(string) string { return code }})
		wantToken(t, s, "1 for 300")
		time.Sleep(2 * time.Minute)
		wantToken(t, s, "1 for 300")
		time.Sleep(time.Minute)
		wantToken(t, s, "2 for 300")
		code = "Throttling"
		time.Sleep(4 * time.Minute)
		wantToken(t, s, "2 for 300")
		time.Sleep(time.Minute)
		if _, err := s.Token(t.Context()); !errors.Is(err, client.ErrLoginUnavailable) {
			t.Errorf("once the token has expired: %v", err)
		}
	})
}

func TestASessionNearItsEndGetsAShorterToken(t *testing.T) {
	wantToken(t, sourceOn(&fakeSTS{refuse: func(seconds string) string {
		return map[string]string{"300": "SessionDurationEscalationException"}[seconds]
	}}), "2 for 60")
}

func TestARefusalNamesItsCure(t *testing.T) {
	for code, want := range map[string]string{
		"OutboundWebIdentityFederationDisabledException": "aws iam enable-outbound-web-identity-federation",
		"AccessDenied": `sts:GetWebIdentityToken for the audience "shop"`,
	} {
		_, err := sourceOn(&fakeSTS{refuse: func(string) string { return code }}).Token(t.Context())
		if err == nil || errors.Is(err, client.ErrLoginUnavailable) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", code, err)
		}
	}
}
