package catalog

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"strconv"
)

// StoreVersion is a store's own name for a version. In JSON it is a number where
// the store counts its versions, and otherwise a string.
type StoreVersion string

// MarshalJSON implements [json.Marshaler].
func (v StoreVersion) MarshalJSON() ([]byte, error) {
	if n, err := strconv.ParseUint(string(v), 10, 48); err == nil && strconv.FormatUint(n, 10) == string(v) {
		return []byte(v), nil
	}
	return json.Marshal(string(v))
}

// UnmarshalJSON implements [json.Unmarshaler].
func (v *StoreVersion) UnmarshalJSON(text []byte) error {
	if text[0] >= '0' && text[0] <= '9' {
		*v = StoreVersion(text)
		return nil
	}
	return json.Unmarshal(text, (*string)(v))
}

// Receipt has a store's versions from before and after a rotation wrote to it.
type Receipt struct {
	URI string       `json:"uri"`
	Old StoreVersion `json:"old,omitempty"`
	New StoreVersion `json:"new,omitempty"`
}

// ResourceRef returns a lasting name for what an event is about, which tells
// neither its URI nor its path. It is "" for an event that has neither.
func (c *Catalog) ResourceRef(ctx context.Context, e *Event) (string, error) {
	return c.Disguise(ctx, e.Tenant, cmp.Or(e.Detail.URI, string(e.Path)))
}

// Disguise returns the HMAC of a name under the tenant's salt, or "" for "".
func (c *Catalog) Disguise(ctx context.Context, tenant, name string) (string, error) {
	if name == "" {
		return "", nil
	}
	salt, err := c.enrol(ctx, tenant)
	mac := hmac.New(sha256.New, salt)
	mac.Write([]byte(name))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)), err
}
