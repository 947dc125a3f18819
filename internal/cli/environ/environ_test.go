package environ_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"keyturn/internal/cli/environ"
	"keyturn/internal/wire"
)

func variablesOf(t *testing.T, values string) ([]environ.Variable, error) {
	t.Helper()
	var opened wire.Opened
	if err := json.Unmarshal([]byte(values), &opened.Values); err != nil {
		t.Fatal(err)
	}
	return environ.Naming{}.Variables(opened)
}

func TestAKeyGivesWayToASecretAndIsNeverAGuess(t *testing.T) {
	variables, err := variablesOf(t, `{"DB": {"current": {"user":"key","a-b":1,"a.b":2,"port":1e3}}, "DB_USER": {"current": "secret"}, "2fa": {"response": true}}`)
	want := []string{`DB={"user":"key","a-b":1,"a.b":2,"port":1e3}`, "DB_PORT=1e3", "DB_USER=secret", "_2fa=true"}
	if got := environ.Merge(nil, variables); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestANulIsRefusedAndNotCutOff(t *testing.T) {
	if _, err := variablesOf(t, `{"KEY": {"current": "a\u0000b"}}`); err == nil || !strings.Contains(err.Error(), "KEY holds a NUL") {
		t.Errorf("got %v", err)
	}
}
