// Package issuer signs the JWTs by which adapters know a call to be Keyturn's, and
// keeps the public keys that they check them with.
package issuer

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/uuid"

	"keyturn/internal/catalog"
)

// lifetime is how long a token is good for.
const lifetime = 5 * time.Minute

// Keeper holds the private halves of RSA keys. Both calls may be retried.
type Keeper interface {
	// NewKey returns a key's public half as PKIX DER, and what Sign needs to use
	// it. name is the operator's choice of an existing key, or "".
	NewKey(ctx context.Context, name string) (public, private []byte, err error)
	// Sign returns the RSASSA-PKCS1-v1_5 signature of a message, with SHA-256.
	Sign(ctx context.Context, private, message []byte) ([]byte, error)
}

// Issuer is safe for concurrent use.
type Issuer struct {
	catalog *catalog.Catalog
	keeper  Keeper
	url     string

	mu     sync.Mutex
	keys   []catalog.SigningKey
	readAt time.Time
}

// New returns an issuer. If its public URL is "", each request must supply one with [At].
func New(c *catalog.Catalog, keeper Keeper, url string) *Issuer {
	return &Issuer{catalog: c, keeper: keeper, url: url}
}

type urlKey struct{}

// At says where a request reached Keyturn, for an issuer that was given no URL.
// A function cannot be told the address of the API that invokes it.
func At(ctx context.Context, url string) context.Context {
	return context.WithValue(ctx, urlKey{}, url)
}

// URL returns the claim iss, or "" if it is not known.
func (i *Issuer) URL(ctx context.Context) string {
	if at, ok := ctx.Value(urlKey{}).(string); ok && i.url == "" {
		return at
	}
	return i.url
}

// Issue signs a token with these claims, and iss, iat, exp and a fresh jti.
func (i *Issuer) Issue(ctx context.Context, claims map[string]any) (string, error) {
	if i.URL(ctx) == "" {
		return "", errors.New("KEYTURN_ISSUER is not set")
	}
	keys, err := i.Keys(ctx)
	if err != nil {
		return "", err
	}
	now := i.catalog.Now()
	// Verifiers refuse an iat in their future, so it allows for a clock that is a little behind.
	all := jwt.MapClaims{"iss": i.URL(ctx), "iat": now.Unix() - 2, "exp": now.Add(lifetime).Unix() - 2, "jti": uuid.NewString()}
	maps.Copy(all, claims)
	key, token := Signer(keys, now), jwt.NewWithClaims(jwt.SigningMethodRS256, all)
	token.Header["kid"] = key.ID
	message, err := token.SigningString()
	if err != nil {
		return "", err
	}
	signature, err := i.keeper.Sign(ctx, key.Private, []byte(message))
	if err != nil {
		return "", err
	}
	return message + "." + token.EncodeSegment(signature), nil
}
