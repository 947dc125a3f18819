// Package openbao is the store driver for the KV version 2 engine of OpenBao and
// of HashiCorp Vault, which speak the same protocol.
package openbao

import (
	"cmp"
	"encoding/json"
	"net/http"
	"regexp"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/store/remote"
)

const maxMounts = 128

var mountPattern = regexp.MustCompile(`^[\w-]+(/[\w-]+)*$`)

type settings struct {
	Address   string `json:"address"`
	Namespace string `json:"namespace"`
	Token     string `json:"token"`
	RoleID    string `json:"role_id"`
	SecretID  string `json:"secret_id"`
	// AuthMount is where AppRole is enabled.
	AuthMount string `json:"auth_mount"`
}

type driver struct {
	settings
	http *http.Client
	// mounts is the set of those that are known to be KV version 2.
	mounts *lru.Cache[string, struct{}]

	// turn guards session. Unlike a mutex, it can be given up on.
	turn    *semaphore.Weighted
	session session
}

// Kind returns the kind under a scheme. Its connections bring their own address
// and login: nothing is taken from the environment.
func Kind(scheme string, egress remote.Egress) store.Kind {
	return store.Kind{
		Scheme: scheme, Objects: true,
		Credentials: []string{"token", "secret_id"}, Addresses: []string{"address", "namespace", "auth_mount"},
		Open: func(text json.RawMessage) (store.Driver, bool, error) {
			var s settings
			if err := secret.DecodeStrict(text, &s); err != nil {
				return nil, false, err
			}
			if err := s.check(egress); err != nil {
				return nil, false, err
			}
			mounts, err := lru.New[string, struct{}](maxMounts)
			return &driver{settings: s, http: egress.StoreHTTP(), mounts: mounts, turn: semaphore.NewWeighted(1)}, false, err
		},
	}
}

func (s settings) check(egress remote.Egress) error {
	switch {
	case s.Address == "":
		return fault.Invalid.Errorf("address: is required: give the server's URL, such as https://bao.example.com:8200")
	case s.Token == "" && s.RoleID == "":
		return fault.Invalid.Errorf("token: is required, unless role_id and secret_id are given for AppRole")
	case s.Token != "" && s.RoleID+s.SecretID+s.AuthMount != "":
		return fault.Invalid.Errorf("token: cannot go with role_id, secret_id or auth_mount: give one way to log in")
	case s.RoleID != "" && s.SecretID == "":
		// A role without one admits callers by their address, which is the deployment's.
		return fault.Invalid.Errorf("secret_id: is required with role_id")
	case s.AuthMount != "" && !mountPattern.MatchString(s.AuthMount):
		return fault.Invalid.Errorf("auth_mount: must be a path such as approle, without auth/ before it")
	}
	return cmp.Or(
		remote.CheckAddress(egress, "address", s.Address),
		remote.CheckHeader("token", s.Token),
		remote.CheckHeader("namespace", s.Namespace),
	)
}

func (*driver) CheckName(uri store.URI) error {
	if !strings.Contains(uri.Path, "/") {
		return fault.Invalid.Errorf("names only a mount: add the secret's path, as in secret/app/db")
	}
	return nil
}
