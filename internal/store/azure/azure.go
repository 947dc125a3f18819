// Package azure is the store driver for Azure Key Vault.
package azure

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/store/remote"
)

const (
	defaultAddress   = "https://{vault}.vault.azure.net"
	defaultAuthority = "https://login.microsoftonline.com"
	maxBytes         = 25 << 10
	maxName          = 127
)

var (
	// Key Vault ignores case, so only lower case is a name's one spelling.
	namePattern   = regexp.MustCompile(`^[a-z][a-z0-9-]{0,23}/[a-z0-9-]+$`)
	tenantPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]*$`)
)

type settings struct {
	// Address is the vault's URL, in which {vault} stands for its name.
	Address      string `json:"address"`
	Authority    string `json:"authority"`
	TenantID     string `json:"tenant_id"`
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`
	// Token is an access token, which Keyturn cannot renew.
	Token string `json:"token"`
}

type driver struct {
	settings
	http  *http.Client
	login *remote.Login
}

// Kind returns the azure kind. Its connections bring their own login.
func Kind(egress remote.Egress) store.Kind {
	return store.Kind{
		Scheme: "azure", Credentials: []string{"client_secret", "token"}, Addresses: []string{"address", "authority", "tenant_id"},
		Open: func(text json.RawMessage) (store.Driver, bool, error) {
			s := settings{Address: defaultAddress, Authority: defaultAuthority}
			if err := secret.DecodeStrict(text, &s); err != nil {
				return nil, false, err
			}
			if err := s.check(egress); err != nil {
				return nil, false, err
			}
			return &driver{s, egress.StoreHTTP(), s.newLogin(egress)}, false, nil
		},
	}
}

func (s settings) check(egress remote.Egress) error {
	switch {
	case s.Token != "" && s.TenantID+s.ClientID+s.ClientSecret != "":
		return fault.Invalid.Errorf("token: cannot go with tenant_id, client_id or client_secret: give one way to log in")
	case s.Token == "" && (s.ClientID == "" || s.ClientSecret == ""):
		return fault.Invalid.Errorf("client_secret: is required, with client_id and tenant_id, unless a token is given")
	case s.Token == "" && !tenantPattern.MatchString(s.TenantID):
		return fault.Invalid.Errorf("tenant_id: must be the id or the domain of a Microsoft Entra tenant")
	case !strings.HasPrefix(s.Address, "https://"):
		return fault.Invalid.Errorf("address: must begin with https://, even on loopback")
	}
	return cmp.Or(
		remote.CheckAddress(egress, "address", s.vaultURL("name")),
		remote.CheckAddress(egress, "authority", s.Authority),
		remote.CheckHeader("token", s.Token),
	)
}

func (s settings) vaultURL(vault string) string {
	return strings.ReplaceAll(strings.TrimSuffix(s.Address, "/"), "{vault}", vault)
}

// newLogin does without azidentity, whose credentials heed the deployment's
// environment: one variable sends them to the metadata service for a region.
func (s settings) newLogin(egress remote.Egress) *remote.Login {
	if s.Token != "" {
		return remote.FixedLogin(s.Token)
	}
	config := clientcredentials.Config{
		ClientID: s.ClientID, ClientSecret: s.ClientSecret, Scopes: []string{s.scope()}, AuthStyle: oauth2.AuthStyleInParams,
		TokenURL: strings.TrimSuffix(s.Authority, "/") + "/" + s.TenantID + "/oauth2/v2.0/token",
	}
	return remote.NewLogin(egress.StoreHTTP(), config.TokenSource)
}

// scope is always Key Vault's, in the cloud that the address is in.
func (s settings) scope() string {
	address, _ := url.Parse(s.vaultURL("name")) // it has been checked
	for _, domain := range []string{"vault.azure.cn", "vault.usgovcloudapi.net"} {
		if strings.HasSuffix(address.Hostname(), "."+domain) {
			return "https://" + domain + "/.default"
		}
	}
	return "https://vault.azure.net/.default"
}

func (*driver) CheckName(uri store.URI) error {
	if !namePattern.MatchString(uri.Path) || len(path.Base(uri.Path)) > maxName {
		return fault.Invalid.Errorf("write azure://VAULT/NAME in lower case, as Key Vault ignores case, with a name of up to 127 characters of a-z 0-9 -")
	}
	return nil
}

func (*driver) CheckText(_ store.URI, text string) error {
	if len(text) > maxBytes {
		return fault.TooLarge.Errorf("it would hold %d bytes, and the limit in Key Vault is 25 KiB", len(text))
	}
	return nil
}
