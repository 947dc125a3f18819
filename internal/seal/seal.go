// Package seal encrypts what Keyturn stores, with AES-256-GCM under data keys
// that a key file or KMS protects.
package seal

import "context"

// Binding says where a ciphertext belongs. It opens under no other, so one
// that is copied to another place in the table is useless there.
type Binding struct {
	Tenant  string
	Path    string
	Version int
	Purpose string
}

// Sealer is safe for concurrent use, and both calls may be retried.
type Sealer interface {
	// Seal returns a self-contained ciphertext.
	Seal(ctx context.Context, b Binding, plaintext []byte) ([]byte, error)
	// Open fails if the key, the binding or one byte of the ciphertext differs.
	Open(ctx context.Context, b Binding, ciphertext []byte) ([]byte, error)
}
