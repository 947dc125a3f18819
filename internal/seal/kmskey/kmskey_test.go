package kmskey_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/kms"

	"keyturn/internal/seal"
	"keyturn/internal/seal/kmskey"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestAnotherProcessOpensWhatWasSealedUnlessItWasAltered(t *testing.T) {
	client := kms.NewFromConfig(testenv.Moto(t).Config)
	key, err := client.CreateKey(t.Context(), &kms.CreateKeyInput{})
	if err != nil {
		t.Fatal(err)
	}
	id, b := *key.KeyMetadata.Arn, seal.Binding{Tenant: "t", Path: "p", Version: 1, Purpose: "value"}
	ciphertext, err := kmskey.New(client, id).Seal(t.Context(), b, []byte("hunter2"))
	if err != nil {
		t.Fatal(err)
	}
	if got, err := kmskey.New(client, id).Open(t.Context(), b, ciphertext); string(got) != "hunter2" {
		t.Errorf("opened as %q, %v", got, err)
	}
	for _, at := range []int{60, len(ciphertext) - 1} { // in the wrapped key, and in the tag
		altered := bytes.Clone(ciphertext)
		altered[at] ^= 1
		if _, err := kmskey.New(client, id).Open(t.Context(), b, altered); !errors.Is(err, seal.ErrWrongKey) {
			t.Errorf("with byte %d altered: %v", at, err)
		}
	}
}

func TestAMissingKeyIsNamed(t *testing.T) {
	s := kmskey.New(kms.NewFromConfig(testenv.Moto(t).Config), "alias/missing")
	_, err := s.Seal(t.Context(), seal.Binding{}, nil)
	if err == nil || errors.Is(err, seal.ErrWrongKey) || !strings.Contains(err.Error(), "KMS key alias/missing") {
		t.Errorf("got %v", err)
	}
}
