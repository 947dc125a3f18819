package catalog

import (
	"context"
	"time"

	"keyturn/internal/table"
)

// SigningKeys are the deployment's keys for the tokens that it sends to adapters,
// in the order in which they begin to sign.
type SigningKeys struct {
	Meta
	Keys []SigningKey `json:"keys"`
}

// SigningKey is one RSA key.
type SigningKey struct {
	ID string `json:"id"`
	// Public is PKIX DER.
	Public []byte `json:"public"`
	// Private is the sealed key, or the name of one that KMS keeps.
	Private   []byte    `json:"private"`
	CreatedAt time.Time `json:"created_at"`
	SignsFrom time.Time `json:"signs_from"`
}

// Key implements [Record].
func (*SigningKeys) Key() table.Key {
	return table.Key{Group: group(DefaultTenant, "deployment"), Name: "signing-keys"}
}

// SigningKeys returns the keys, of which there are none before the first is needed.
func (c *Catalog) SigningKeys(ctx context.Context) (*SigningKeys, error) {
	blank := &SigningKeys{Meta: Meta{Tenant: DefaultTenant}}
	keys, err := Optional(get[SigningKeys](ctx, c, blank.Key(), "signing key"))
	if keys == nil && err == nil {
		return blank, nil
	}
	return keys, err
}
