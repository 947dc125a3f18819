package app

import (
	"cmp"
	"fmt"
	"os"
	"strings"

	"keyturn/internal/settings"
	"keyturn/internal/store"
)

// givenConnections reads the variables that OpenBao's and Vault's own tools use.
// Many a shell has them set, so they count only beside TENANT_ALLOWED_MOUNTS.
func givenConnections(stores *store.Registry) ([]store.Connection, error) {
	var allowed []string
	for mount := range strings.FieldsSeq(strings.ReplaceAll(os.Getenv("TENANT_ALLOWED_MOUNTS"), ",", " ")) {
		allowed = append(allowed, strings.Trim(mount, "/")+"/")
	}
	if allowed == nil {
		return nil, nil
	}
	bao := "BAO_"
	if os.Getenv("BAO_ADDR") == "" {
		bao = "VAULT_" // as OpenBao's tools fall back
	}
	var given []store.Connection
	for _, from := range []struct{ name, scheme, prefix string }{{"env-openbao", "openbao+kv2", bao}, {"env-vault", "hashicorp+kv2", "VAULT_"}} {
		if os.Getenv(from.prefix+"ADDR") == "" {
			continue
		}
		c := store.Connection{Name: from.name, Scheme: from.scheme, Allowed: allowed, Settings: kvSettings(from.prefix).JSON()}
		if _, err := stores.Validate(c); err != nil {
			return nil, fmt.Errorf("the connection from %sADDR, %[1]sTOKEN and TENANT_ALLOWED_MOUNTS: %w", from.prefix, err)
		}
		given = append(given, c)
	}
	if given == nil {
		return nil, fmt.Errorf("TENANT_ALLOWED_MOUNTS is set, and neither BAO_ADDR nor VAULT_ADDR is")
	}
	return given, nil
}

func kvSettings(prefix string) (config settings.Object) {
	// One server's token is never sent to another's address.
	fallback := "VAULT_"
	if os.Getenv("VAULT_ADDR") != "" {
		fallback = prefix
	}
	for field, name := range map[string]string{"address": "ADDR", "token": "TOKEN", "namespace": "NAMESPACE"} {
		if value := strings.TrimSpace(cmp.Or(os.Getenv(prefix+name), os.Getenv(fallback+name))); value != "" {
			config = config.With(field, value)
		}
	}
	return config
}
