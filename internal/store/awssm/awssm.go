// Package awssm is the store driver for AWS Secrets Manager, under the scheme aws+sm.
package awssm

import (
	"context"
	"encoding/json"
	"regexp"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
)

const (
	// A secret has room for about 100 versions, and none goes in its first day.
	minInterval = 15 * time.Minute
	maxBytes    = 64 << 10
	maxKeyID    = 2048
	// An account and region share 50 writes a second. No second sees more than
	// the sum of these two, which leaves a few for others.
	writesPerSecond, writeBurst = 40, 6
	maxRemembered               = 1024
)

var (
	namePattern   = regexp.MustCompile(`^[A-Za-z0-9/_+=.@-]{1,512}$`)
	regionPattern = regexp.MustCompile(`^[a-z]{2,4}(-[a-z]{1,16}){1,3}-\d{1,2}$`)
)

type settings struct {
	Region string `json:"region"`
	// KMSKeyID encrypts the secrets that Keyturn creates.
	KMSKeyID string `json:"kms_key_id"`
}

type driver struct {
	settings
	load   func(context.Context) (aws.Config, error)
	client atomic.Pointer[secretsmanager.Client]
	quota  *rate.Limiter
	// replaced says when this driver took AWSCURRENT from a version.
	replaced *lru.Cache[versionOf, time.Time]
}

type versionOf struct{ name, id string }

// Kind returns the aws+sm kind. It calls load only when a store is first used.
// Its connections all act as the deployment, and so share one write quota.
func Kind(load func(context.Context) (aws.Config, error)) store.Kind {
	quota := rate.NewLimiter(writesPerSecond, writeBurst)
	return store.Kind{
		Scheme: "aws+sm", MinInterval: minInterval,
		Open: func(text json.RawMessage) (store.Driver, bool, error) {
			s, err := parseSettings(text)
			if err != nil {
				return nil, false, err
			}
			replaced, err := lru.New[versionOf, time.Time](maxRemembered)
			return &driver{settings: s, load: load, quota: quota, replaced: replaced}, true, err
		},
	}
}

func parseSettings(text json.RawMessage) (s settings, err error) {
	switch err := secret.DecodeStrict(text, &s); {
	case err != nil:
		return s, err
	case s.Region != "" && !regionPattern.MatchString(s.Region):
		return s, fault.Invalid.Errorf("region: is not an AWS region: write one such as eu-west-1")
	case len(s.KMSKeyID) > maxKeyID:
		return s, fault.Invalid.Errorf("kms_key_id: is too long: the limit is %d characters", maxKeyID)
	}
	return s, nil
}

// connect makes the client on first use. A failure is not remembered.
func (d *driver) connect(ctx context.Context) (*secretsmanager.Client, error) {
	if client := d.client.Load(); client != nil {
		return client, nil
	}
	config, err := d.load(ctx)
	if err != nil {
		return nil, fault.Unavailable.Errorf("load the AWS configuration: %w", err)
	}
	if d.Region != "" {
		config.Region = d.Region
	}
	if config.Region == "" {
		return nil, fault.Unavailable.Errorf("no AWS region is set: give the connection a region, or set AWS_REGION")
	}
	d.client.CompareAndSwap(nil, secretsmanager.NewFromConfig(config, func(o *secretsmanager.Options) {
		// The SDK reports only its last try, so a write that landed could come
		// back as refused. Its retries would also slip past the quota.
		o.Retryer, o.RetryMaxAttempts = aws.NopRetryer{}, 0
	}))
	return d.client.Load(), nil
}

// CheckName also keeps out ARNs, which would be a second spelling of a name.
func (*driver) CheckName(uri store.URI) error {
	if !namePattern.MatchString(uri.Path) {
		return fault.Invalid.Errorf("a Secrets Manager name has up to 512 characters of A-Z a-z 0-9 / _ + = . @ -")
	}
	return nil
}

func (*driver) CheckText(_ store.URI, text string) error {
	switch {
	case text == "":
		return fault.Invalid.Errorf("an empty string cannot be kept in Secrets Manager: give a value, or use a #field")
	case len(text) > maxBytes:
		return fault.TooLarge.Errorf("it would hold %d bytes, and the limit in Secrets Manager is 64 KiB", len(text))
	}
	return nil
}
