// Package awslogin gets the tokens with which a workload on AWS logs in as its IAM
// role. Each is a JWT from STS, whose iss is the account's issuer URL and whose sub
// is the role's ARN.
package awslogin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	"github.com/aws/smithy-go"

	"keyturn/internal/client"
)

// DefaultAudience is the aud of tokens, unless a deployment is given another.
const DefaultAudience = "keyturn"

const (
	lifetime = 5 * time.Minute
	// shortLifetime is the least that STS grants.
	shortLifetime = time.Minute
	// patience bounds the search for credentials and the call to STS together.
	patience = 20 * time.Second
)

// FromEnvironment returns the login for KEYTURN_AUDIENCE if KEYTURN_AUTH is aws, and otherwise nil.
func FromEnvironment() func(context.Context) (string, error) {
	if strings.TrimSpace(os.Getenv("KEYTURN_AUTH")) != "aws" {
		return nil
	}
	return New(cmp.Or(strings.TrimSpace(os.Getenv("KEYTURN_AUDIENCE")), DefaultAudience)).Token
}

// Source keeps one token, and replaces it halfway through its life. It is safe for concurrent use.
type Source struct {
	audience string
	// turn is a lock for the fields below, which a caller can give up waiting for.
	turn            chan struct{}
	config          *aws.Config
	token           string
	renewAt, endsAt time.Time
}

// New returns a source that finds credentials as AWS's SDK does, once a token is first asked for.
func New(audience string) *Source {
	return &Source{audience: audience, turn: make(chan struct{}, 1)}
}

// Token returns a token that has some time left.
func (s *Source) Token(ctx context.Context) (string, error) {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if time.Now().Before(s.renewAt) {
		return s.token, nil
	}
	if err := s.renew(ctx); err != nil && !time.Now().Before(s.endsAt) {
		return "", err
	}
	return s.token, nil
}

func (s *Source) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if s.config == nil {
		loaded, err := config.LoadDefaultConfig(ctx)
		if err != nil {
			return fmt.Errorf("load the AWS settings: %w", err)
		}
		if loaded.Region == "" { // STS's global endpoint lacks this call
			return errors.New("no AWS region is set; set AWS_REGION")
		}
		s.config = &loaded
	}
	if _, err := s.config.Credentials.Retrieve(ctx); err != nil {
		return fmt.Errorf("found no AWS credentials: %w", err)
	}
	err := s.ask(ctx, lifetime)
	if codeOf(err) == "SessionDurationEscalationException" { // a token may not outlive the role's session
		if cache, ok := s.config.Credentials.(*aws.CredentialsCache); ok {
			cache.Invalidate()
		}
		err = s.ask(ctx, shortLifetime)
	}
	return s.explain(err)
}

// ask counts the token's life on this machine's clock, which may differ from STS's.
func (s *Source) ask(ctx context.Context, life time.Duration) error {
	asked := time.Now().Round(0) // wall time, which also passes while a function is frozen
	out, err := sts.NewFromConfig(*s.config).GetWebIdentityToken(ctx, &sts.GetWebIdentityTokenInput{
		Audience: []string{s.audience}, SigningAlgorithm: aws.String("RS256"), DurationSeconds: aws.Int32(int32(life.Seconds())),
	})
	if err != nil {
		return err
	}
	if aws.ToString(out.WebIdentityToken) == "" {
		return errors.New("STS's answer holds none")
	}
	s.token, s.renewAt, s.endsAt = *out.WebIdentityToken, asked.Add(life/2), asked.Add(life-10*time.Second)
	return nil
}

func (s *Source) explain(err error) error {
	switch codeOf(err) {
	case "OutboundWebIdentityFederationDisabledException":
		return errors.New("the AWS account gives out no tokens yet; run aws iam enable-outbound-web-identity-federation, once")
	case "AccessDenied":
		return fmt.Errorf("the role needs sts:GetWebIdentityToken for the audience %q: %w", s.audience, err)
	case "InvalidClientTokenId", "SignatureDoesNotMatch", "ExpiredToken", "ValidationError":
		return fmt.Errorf("STS refused the login: %w", err)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", client.ErrLoginUnavailable, err)
	}
	return nil
}

func codeOf(err error) string {
	if refusal, ok := errors.AsType[smithy.APIError](err); ok {
		return refusal.ErrorCode()
	}
	return ""
}
