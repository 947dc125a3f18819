package seal

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// ErrWrongKey means that a ciphertext does not open. AES-GCM cannot tell
// another key from another binding or from a changed byte.
var ErrWrongKey = errors.New("the value was sealed under another key, or has been altered")

// KeyBytes is the size of a data key.
const KeyBytes = 32

// KeySource holds the root key. Both calls may be retried, and the caller wipes
// the keys that they return.
type KeySource interface {
	// NewKey returns a new data key, and a handle that is safe to store.
	NewKey(ctx context.Context) (key, handle []byte, err error)
	// OpenKey returns the data key of a handle. For a handle from another root
	// key it returns ErrWrongKey, or a key that opens nothing.
	OpenKey(ctx context.Context, handle []byte) ([]byte, error)
}

// A ciphertext needs nothing but the root key and its binding to open:
//
//	format (1) | handle length (uvarint) | handle | nonce (12) | sealed text | tag (16)
//
// The tag also covers the header, which is all that precedes the nonce.
const (
	format         = 1
	maxHandleBytes = 6144 // the most that KMS takes
)

// New returns a Sealer that uses data keys from the source, and caches them.
func New(keys KeySource) Sealer { return &envelope{keys: newKeyCache(keys)} }

type envelope struct{ keys *keyCache }

func (e *envelope) Seal(ctx context.Context, b Binding, plaintext []byte) ([]byte, error) {
	key, err := e.keys.forSealing(ctx)
	if err != nil {
		return nil, fmt.Errorf("get a data key: %w", err)
	}
	header := appendField([]byte{format}, key.handle)
	return key.aead.Seal(slices.Clip(header), nil, plaintext, associatedData(header, b)), nil
}

func (e *envelope) Open(ctx context.Context, b Binding, ciphertext []byte) ([]byte, error) {
	handle, body, err := split(ciphertext)
	if err != nil {
		return nil, err
	}
	key, err := e.keys.forOpening(ctx, handle)
	if err != nil {
		return nil, fmt.Errorf("open a data key: %w", err)
	}
	header := ciphertext[:len(ciphertext)-len(body)]
	plaintext, err := key.aead.Open(nil, nil, body, associatedData(header, b))
	if err != nil {
		return nil, ErrWrongKey
	}
	return plaintext, nil
}

func split(ciphertext []byte) (handle string, body []byte, err error) {
	if len(ciphertext) == 0 {
		return "", nil, ErrWrongKey
	}
	if ciphertext[0] != format {
		return "", nil, fmt.Errorf("unknown format %d, perhaps from a newer Keyturn: %w", ciphertext[0], ErrWrongKey)
	}
	size, n := binary.Uvarint(ciphertext[1:])
	if n <= 0 || size == 0 || size > maxHandleBytes || int(size) > len(ciphertext)-1-n {
		return "", nil, ErrWrongKey
	}
	rest := ciphertext[1+n:]
	return string(rest[:size]), rest[size:], nil
}

// associatedData gives every field its length, so no two bindings read alike.
func associatedData(header []byte, b Binding) []byte {
	data := slices.Clone(header)
	for _, field := range []string{b.Tenant, b.Path, b.Purpose} {
		data = appendField(data, field)
	}
	return binary.AppendVarint(data, int64(b.Version))
}

func appendField(b []byte, field string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

// newAEAD wipes key.
func newAEAD(key []byte) (cipher.AEAD, error) {
	defer clear(key)
	if len(key) != KeyBytes {
		return nil, fmt.Errorf("the data key has %d bytes, not %d", len(key), KeyBytes)
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}
