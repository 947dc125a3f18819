package admin_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/admin"
)

func TestAnAdminIsALoginOrASecretAndNeverBoth(t *testing.T) {
	for setting, want := range map[admin.Setting]string{
		{Username: "u", Password: "p"}:   "",
		{Secret: "db/admin"}:             "",
		{}:                               "admin: must be either",
		{Username: "u"}:                  "admin: must be either",
		{Password: "p", Secret: "admin"}: "admin: must be either",
		{Secret: "db/../admin"}:          "admin.secret: ",
	} {
		if err := setting.Validate(); (err == nil) != (want == "") || err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", setting, err, want)
		}
	}
}

func TestAnAdminSecretIsReadAfreshAndNeverPrinted(t *testing.T) {
	var stored string
	r := strategy.Request{Read: func(context.Context, secret.Path) (secret.Value, error) { return secret.ParseValue([]byte(stored)) }}
	setting := &admin.Setting{Secret: "db/admin"}
	for _, password := range []string{"first", "second"} {
		stored = `{"username":"root","password":"` + password + `","port":1}`
		login, err := setting.Login(t.Context(), r)
		if err != nil || login.Username != "root" || login.Password.RevealText() != password || strings.Contains(fmt.Sprint(login), password) {
			t.Errorf("got %v, %v", login, err)
		}
	}
	stored = `"only a password"`
	if _, err := setting.Login(t.Context(), r); !fault.Is(err, fault.Unavailable) || !strings.Contains(err.Error(), `"db/admin" must be an object`) {
		t.Errorf("got %v", err)
	}
}
