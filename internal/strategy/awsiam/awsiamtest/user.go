package awsiamtest

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	"github.com/aws/aws-sdk-go-v2/service/iam"
	"github.com/aws/aws-sdk-go-v2/service/sts"

	"keyturn/internal/testenv"
)

// Role is the one in the manual, which is in another account.
const Role = "arn:aws:iam::210987654321:role/keyturn-keys"

// Manual returns the JSON blocks of docs/aws-iam.md.
func Manual(t testing.TB) []string {
	return testenv.Once(t, "docs/aws-iam.md", func() (blocks []string, err error) {
		page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "aws-iam.md"))
		for _, block := range regexp.MustCompile("(?s)```json\n(.*?)```").FindAllSubmatch(page, -1) {
			blocks = append(blocks, string(block[1]))
		}
		return blocks, err
	})
}

// Key is an access key, in the form of a secret's value.
type Key struct {
	ID     string `json:"access_key_id"`
	Secret string `json:"secret_access_key"`
}

// ParseKey returns the key in a value.
func ParseKey(t testing.TB, value []byte) (k Key) {
	t.Helper()
	if err := json.Unmarshal(value, &k); err != nil {
		t.Error(err)
	}
	return k
}

// JSON returns the key as a value.
func (k Key) JSON() string {
	return `{"access_key_id":"` + k.ID + `","secret_access_key":"` + k.Secret + `"}`
}

// User is an IAM user, as the account's owner manages it: past the front.
type User struct {
	Name  string
	front *Front
	owner *iam.Client
}

// User makes a user whose name has a prefix, in a role's account or, for "", in Keyturn's own.
func (f *Front) User(prefix, role string) *User {
	f.t.Helper()
	config := f.moto.Config.Copy()
	if role != "" {
		config.Credentials = aws.NewCredentialsCache(stscreds.NewAssumeRoleProvider(sts.NewFromConfig(config), role))
	}
	u := &User{prefix + rand.Text(), f, iam.NewFromConfig(config)}
	_, err := u.owner.CreateUser(context.Background(), &iam.CreateUserInput{UserName: &u.Name})
	u.must(err)
	return u
}

func (u *User) must(err error) {
	u.front.t.Helper()
	if err != nil {
		u.front.t.Fatal(err)
	}
}

// MakeKey makes a key, as a person would.
func (u *User) MakeKey() Key {
	u.front.t.Helper()
	out, err := u.owner.CreateAccessKey(context.Background(), &iam.CreateAccessKeyInput{UserName: &u.Name})
	u.must(err)
	k := Key{*out.AccessKey.AccessKeyId, *out.AccessKey.SecretAccessKey}
	u.front.mu.Lock()
	defer u.front.mu.Unlock()
	u.front.keys[k.ID] = &key{k.Secret, true}
	return k
}

// DeleteKey deletes a key, as a person would.
func (u *User) DeleteKey(k Key) {
	u.front.t.Helper()
	_, err := u.owner.DeleteAccessKey(context.Background(), &iam.DeleteAccessKeyInput{UserName: &u.Name, AccessKeyId: &k.ID})
	u.must(err)
	u.front.mu.Lock()
	defer u.front.mu.Unlock()
	delete(u.front.keys, k.ID)
}

// KeyIDs returns the ids of the user's keys, sorted.
func (u *User) KeyIDs() (ids []string) {
	u.front.t.Helper()
	out, err := u.owner.ListAccessKeys(context.Background(), &iam.ListAccessKeysInput{UserName: &u.Name})
	u.must(err)
	for _, k := range out.AccessKeyMetadata {
		ids = append(ids, *k.AccessKeyId)
	}
	slices.Sort(ids)
	return ids
}

// HasOnly fails the test unless these are the user's keys, and each of them works.
func (u *User) HasOnly(keys ...Key) {
	t := u.front.t
	t.Helper()
	var want []string
	for _, k := range keys {
		if err := u.front.LogIn(k); err != nil {
			t.Errorf("the key %s does not work: %v", k.ID, err)
		}
		want = append(want, k.ID)
	}
	if got := u.KeyIDs(); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("the user has the keys %v, want %v", got, want)
	}
}

// LogIn uses a key once, as an application would.
func (f *Front) LogIn(k Key) error {
	f.owners.Delete(k.ID) // so that moto sees the use
	_, err := sts.NewFromConfig(f.Config).GetCallerIdentity(context.Background(), nil, func(o *sts.Options) {
		o.Credentials, o.Retryer, o.HTTPClient = credentials.NewStaticCredentialsProvider(k.ID, k.Secret, ""), aws.NopRetryer{}, f.client
	})
	return err
}
