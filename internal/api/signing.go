package api

import (
	"strings"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/issuer"
	"keyturn/internal/secret"
)

func signingRoutes() []route {
	return []route{
		on("GET /.well-known/jwks.json", "jwks", "Get the keys that sign calls to adapters", public(), keySet),
		on("GET /oidc/.well-known/jwks", "jwksUnderOIDC", "Get the same keys, where Pulumi ESC has them", public(), keySet),
		on("GET /.well-known/openid-configuration", "discovery", "Get the OIDC discovery document", public(), discovery),
		on("GET /oidc/.well-known/openid-configuration", "discoveryUnderOIDC", "Get the same document", public(), discovery),
		on("GET /v1/signing-keys", "listSigningKeys", "List the published signing keys", onTenant(access.Admin), listSigningKeys),
		on("POST /v1/signing-keys/rotate", "rotateSigningKey", "Publish a new signing key; for the operator", onTenant(access.Admin), rotateSigningKey),
	}
}

// KeySet is a JWKS.
type KeySet struct {
	Keys []issuer.JWK `json:"keys" nullable:"false"`
}

func keySet(c *call, _ none) (KeySet, error) {
	keys, err := c.Issuer.Keys(c.ctx)
	set := KeySet{make([]issuer.JWK, len(keys))}
	for i := 0; i < len(keys) && err == nil; i++ {
		set.Keys[i], err = issuer.PublicJWK(keys[i])
	}
	return set, err
}

// Discovery is as much of an OIDC provider's metadata as a verifier needs.
type Discovery struct {
	Issuer        string   `json:"issuer"`
	KeysURL       string   `json:"jwks_uri"`
	ResponseTypes []string `json:"response_types_supported"`
	SubjectTypes  []string `json:"subject_types_supported"`
	Algorithms    []string `json:"id_token_signing_alg_values_supported"`
}

func discovery(c *call, _ none) (Discovery, error) {
	url := c.Issuer.URL(c.ctx)
	return Discovery{url, strings.TrimSuffix(url, "/") + "/.well-known/jwks.json", []string{"id_token"}, []string{"public"}, []string{"RS256"}}, nil
}

// SigningKey is a published key, and its part in the signing.
type SigningKey struct {
	ID        string    `json:"kid"`
	Status    string    `json:"status" enum:"next,signing,retiring"`
	CreatedAt time.Time `json:"created_at"`
	SignsFrom time.Time `json:"signs_from"`
}

func (c *call) viewSigningKeys(keys []catalog.SigningKey) List[SigningKey] {
	now := c.catalog.Now()
	return List[SigningKey]{Data: mapped(keys, func(k catalog.SigningKey) SigningKey {
		status := "retiring"
		if k.ID == issuer.Signer(keys, now).ID {
			status = "signing"
		} else if k.SignsFrom.After(now) {
			status = "next"
		}
		return SigningKey{k.ID, status, k.CreatedAt, k.SignsFrom}
	})}
}

func listSigningKeys(c *call, _ none) (List[SigningKey], error) {
	return viewed(c.viewSigningKeys)(c.Issuer.Keys(c.ctx))
}

type rotateKeyRequest struct {
	Overlap  *secret.Duration `json:"overlap,omitempty" doc:"How long the key is published before it signs: 24h by default. 0s withdraws the old key at once."`
	KMSKeyID string           `json:"kms_key_id,omitempty" doc:"On AWS, the new RSA key."`
}

func rotateSigningKey(c *call, body rotateKeyRequest) (List[SigningKey], error) {
	if err := c.allowOperator("rotate the signing key"); err != nil {
		return List[SigningKey]{}, err
	}
	overlap := issuer.DefaultOverlap
	if body.Overlap != nil {
		overlap = body.Overlap.Std()
	}
	return viewed(c.viewSigningKeys)(c.Issuer.Rotate(c.ctx, c.by, body.KMSKeyID, overlap))
}
