// Package kmskey seals under data keys from AWS KMS. It is apart from package
// seal so that a program with a key file links no AWS code for sealing.
package kmskey

import (
	"context"
	"errors"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"
	"github.com/aws/smithy-go"

	"keyturn/internal/seal"
)

// New returns a Sealer under a symmetric key, named by id, ARN or alias. It
// needs kms:GenerateDataKey and kms:Decrypt.
func New(client *kms.Client, keyID string) seal.Sealer {
	return seal.New(source{client, keyID})
}

type source struct {
	client *kms.Client
	keyID  string
}

// encryptionContext marks our calls in CloudTrail and for key policies. It
// names no secret, because one data key seals many.
func encryptionContext() map[string]string { return map[string]string{"keyturn": "data-key"} }

func (s source) NewKey(ctx context.Context) (key, handle []byte, err error) {
	out, err := s.client.GenerateDataKey(ctx, &kms.GenerateDataKeyInput{
		KeyId:             &s.keyID,
		KeySpec:           types.DataKeySpecAes256,
		EncryptionContext: encryptionContext(),
	})
	if err != nil {
		return nil, nil, s.explain(err)
	}
	return out.Plaintext, out.CiphertextBlob, nil
}

func (s source) OpenKey(ctx context.Context, handle []byte) ([]byte, error) {
	out, err := s.client.Decrypt(ctx, &kms.DecryptInput{
		KeyId:             &s.keyID, // or KMS would use whichever key the handle names
		CiphertextBlob:    handle,
		EncryptionContext: encryptionContext(),
	})
	if err != nil {
		return nil, s.explain(err)
	}
	return out.Plaintext, nil
}

// explain keeps an outage or a missing permission from reading as a wrong key.
func (s source) explain(err error) error {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		if code := api.ErrorCode(); code == "IncorrectKeyException" || code == "InvalidCiphertextException" {
			err = seal.ErrWrongKey
		}
	}
	return fmt.Errorf("KMS key %s: %w", s.keyID, err)
}
