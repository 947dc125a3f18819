package postgres_test

import (
	"context"
	"testing"

	"keyturn/internal/egress"
	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/postgres"
	"keyturn/internal/testenv/expect"
)

// A first value that was cancelled on its way to the stores leaves a user in use, and no current value.
func TestAFirstRotationSparesTheUserThatIsKnownToBeInUse(t *testing.T) {
	const config = `{"host": "db.example", "database": "shop", "users": ["app_a", "app_b"], "admin": {"username": "keyturn", "password": "x"}}`
	registry := strategy.Registry{postgres.Kind(egress.Through(nil))}
	impl := expect.Value(registry.Open("postgres", expect.Value(settings.Parse([]byte(config)))(t)))(t)
	generate := func(context.Context, secretpolicy.Fields) (secret.Value, error) {
		return secret.StringValue("new"), nil
	}
	for inUse, want := range map[string]string{"": "app_a", "app_a": "app_b", "app_b": "app_a"} {
		staged := expect.Value(impl.Stage(t.Context(), strategy.Request{Current: strategy.Credential{Handle: inUse}, Generate: generate}))(t)
		expect.Equal(t, "the user after "+inUse, staged.Handle, want)
	}
}
