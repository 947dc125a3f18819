// Package awsiam is the strategy that rotates an IAM user's access key: it makes
// a second key, waits until AWS accepts it, and later deletes the first.
package awsiam

import (
	"cmp"
	"context"
	"regexp"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/shape"
)

// Steady is how long AWS must accept a new key, without one refusal, before any
// reader gets it. For its first seconds a key is accepted and refused by turns.
const Steady = 5 * time.Second

const (
	idField, secretField = "access_key_id", "secret_access_key"
	maxARN               = 2048
)

var (
	userPattern  = regexp.MustCompile(`^[\w+=,.@-]{1,64}$`)
	rolePattern  = regexp.MustCompile(`^arn:aws[a-z-]*:iam::(\d{12}):role/[!-~]+$`)
	keyIDPattern = regexp.MustCompile(`^\w{16,128}$`)
)

// Kind returns the strategy "aws-iam". It calls load only when IAM is first used.
func Kind(load func(context.Context) (aws.Config, error), steady time.Duration) strategy.Kind {
	accounts := newAccounts(load)
	fields := settings.Describe[config]()
	return strategy.Kind{
		Type: "aws-iam", Title: "AWS IAM access key", Help: "The user gets a second access key, and loses the old one after grace.",
		Fields: fields, Checks: true, OperatorOnly: true, Setup: setup(),
		Open: func(text settings.Object) (strategy.Strategy, error) {
			u := &user{accounts: accounts, steady: steady}
			if err := fields.Decode(text.JSON(), &u.config); err != nil {
				return nil, err
			}
			return u, u.validate()
		},
	}
}

type config struct {
	User           string `json:"user" is:"required,account" help:"The IAM user's name."`
	RoleARN        string `json:"role_arn" is:"account" label:"Role ARN" help:"A role to assume, for a user in another account."`
	Keys           *keys  `json:"keys" help:"Where an object value holds the access key, if not under the usual names."`
	RevokePrevious bool   `json:"revoke_previous" default:"true" label:"End the old credential after grace" help:"Turned off, the old credential works until the next rotation."`
}

type keys struct {
	ID     string `json:"access_key_id" label:"Key of the access key's id" example:"AWS_ACCESS_KEY_ID" help:"The key that holds the id, if it is not access_key_id."`
	Secret string `json:"secret_access_key" label:"Key of the secret access key" example:"AWS_SECRET_ACCESS_KEY" help:"The key that holds the secret half, if it is not secret_access_key."`
}

func (c config) shape() shape.Shape {
	given := *cmp.Or(c.Keys, &keys{})
	return shape.Shape{Names: []string{cmp.Or(given.ID, idField)}, Secret: cmp.Or(given.Secret, secretField)}
}

func (c config) validate() error {
	switch {
	case !userPattern.MatchString(c.User):
		return fault.Invalid.Errorf("user: must be an IAM user's name, and not its ARN or path: up to 64 characters of A-Z a-z 0-9 _ + = , . @ -")
	case c.RoleARN != "" && !rolePattern.MatchString(c.RoleARN), len(c.RoleARN) > maxARN:
		return fault.Invalid.Errorf("role_arn: must be a role's ARN, such as arn:aws:iam::123456789012:role/keyturn-keys")
	}
	return c.shape().Validate()
}

// user is the IAM user of one secret.
type user struct {
	config
	accounts *accounts
	steady   time.Duration
}

func (u *user) Traits() strategy.Traits {
	target := "aws-iam://this-account"
	if role := rolePattern.FindStringSubmatch(u.RoleARN); role != nil {
		target = "aws-iam://" + role[1]
	}
	return strategy.Traits{
		Target: target, Accounts: []string{strings.ToLower(u.User)}, // IAM ignores a name's case
		Overlap: strategy.TwoSlots, Verifies: true, KeepsPrevious: !u.RevokePrevious, OwnIdentity: true,
	}
}

// Identify returns the key's id.
func (u *user) Identify(v secret.Value) (string, error) {
	key, err := u.keyIn(v)
	return key.AccessKeyID, err
}

// SecretIn implements [strategy.Parser].
func (u *user) SecretIn(v secret.Value) secret.Value {
	private, _ := v.Field(u.shape().Secret)
	return private
}

func (u *user) keyIn(v secret.Value) (aws.Credentials, error) {
	id, private, err := u.shape().Read(v)
	if err != nil {
		return aws.Credentials{}, err
	}
	if !keyIDPattern.MatchString(id) {
		return aws.Credentials{}, fault.Invalid.Errorf("must be an object with a key's id in %q, such as AKIA and 16 more characters", u.shape().Names[0])
	}
	return aws.Credentials{AccessKeyID: id, SecretAccessKey: private.RevealText()}, nil
}

// CheckValue implements [strategy.ValueChecker]. It also makes sure of room for a key, before AWS makes one.
func (u *user) CheckValue(current secret.Value) error {
	if _, err := u.shape().Replace(current, noKey, secret.StringValue(noKey+noKey)); err != nil {
		return fault.Refused.Errorf("the current value has no room for an access key: %w", err)
	}
	return u.shape().Check(current)
}

// credential returns a new key as a value, with the other keys of the current one.
func (u *user) credential(current secret.Value, id, private string) (strategy.Credential, error) {
	v, err := u.shape().Replace(current, id, secret.StringValue(private))
	if err != nil { // the key is longer than any so far, and must not be lost over that
		v, err = u.shape().Replace(secret.Value{}, id, secret.StringValue(private))
	}
	return strategy.Credential{Value: v, Handle: id}, err
}
