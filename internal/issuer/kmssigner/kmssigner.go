// Package kmssigner keeps the issuer's keys in KMS, which they never leave.
package kmssigner

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"keyturn/internal/fault"
	"keyturn/internal/issuer"
)

const (
	algorithm = types.SigningAlgorithmSpecRsassaPkcs1V15Sha256
	// maxRawBytes is the longest message that KMS will hash itself.
	maxRawBytes = 4096
)

// New returns a keeper whose first key is the one named. Later keys are the
// operator's to make and name.
func New(client *kms.Client, firstKey string) issuer.Keeper { return keeper{client, firstKey} }

type keeper struct {
	client   *kms.Client
	firstKey string
}

func (k keeper) NewKey(ctx context.Context, name string) (public, private []byte, err error) {
	id := cmp.Or(name, k.firstKey)
	if id == "" {
		return nil, nil, fault.Unsupported.Errorf("KEYTURN_SIGNING_KEY is not set, so this deployment cannot sign calls to adapters")
	}
	out, err := k.client.GetPublicKey(ctx, &kms.GetPublicKeyInput{KeyId: &id})
	if err != nil {
		return nil, nil, fault.Upstream.Errorf("get the public half of the KMS key %q: %w", id, err)
	}
	if !slices.Contains(out.SigningAlgorithms, algorithm) {
		return nil, nil, fault.Invalid.Errorf("kms_key_id: must be an RSA key for signing")
	}
	// The ARN, as an alias could later be moved to another key.
	private = []byte(aws.ToString(out.KeyId))
	// A key that may be read and not used would stop every call when its time came.
	if _, err := k.Sign(ctx, private, []byte("keyturn")); err != nil {
		return nil, nil, fault.Upstream.Errorf("%w", err)
	}
	return out.PublicKey, private, nil
}

func (k keeper) Sign(ctx context.Context, private, message []byte) ([]byte, error) {
	in := &kms.SignInput{KeyId: new(string(private)), SigningAlgorithm: algorithm, MessageType: types.MessageTypeRaw, Message: message}
	if len(message) > maxRawBytes {
		digest := sha256.Sum256(message)
		in.MessageType, in.Message = types.MessageTypeDigest, digest[:]
	}
	out, err := k.client.Sign(ctx, in)
	if err != nil {
		return nil, fmt.Errorf("sign with KMS: %w", err)
	}
	return out.Signature, nil
}
