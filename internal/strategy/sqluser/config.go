package sqluser

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"strings"
	"unicode"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/admin"
)

// Kind returns the dialect's strategy. All its secrets share one pool.
func Kind(d Dialect, client *egress.Client) strategy.Kind {
	shared := newPool()
	return strategy.Kind{
		Type: d.Type,
		Fields: settings.Fields{
			Credentials: []string{admin.PasswordField}, Addresses: []string{"host", "port", "tls", "ca"},
		},
		Open: func(text settings.Object) (strategy.Strategy, error) {
			t := &target{dialect: d, pool: shared, config: config{Port: d.DefaultPort, TLS: "verify-full", Verify: true, RevokePrevious: true}}
			err := text.Decode(&t.config)
			if err == nil {
				t.endpoint, err = t.config.endpoint(d, client)
			}
			if err == nil {
				t.accounts, err = t.config.accounts(d)
			}
			if err != nil {
				return nil, err
			}
			return t, t.config.check()
		},
	}
}

type config struct {
	Host           string         `json:"host"`
	Port           int            `json:"port"`
	Database       string         `json:"database"`
	TLS            string         `json:"tls"`
	CA             string         `json:"ca"`
	Admin          *admin.Setting `json:"admin"`
	Users          []string       `json:"users"`
	Verify         bool           `json:"verify"`
	VerifyQuery    string         `json:"verify_query"`
	RevokePrevious bool           `json:"revoke_previous"`
}

func (c config) check() error {
	switch alone := len(c.Users) == 1; {
	case !alone && c.Admin == nil:
		return fault.Invalid.Errorf("admin: two users need one, as nobody knows the idle user's password")
	case alone && !c.RevokePrevious:
		return fault.Invalid.Errorf("revoke_previous: a lone user has one password, so the previous cannot be kept; name two users")
	case c.VerifyQuery != "" && !c.Verify:
		return fault.Invalid.Errorf("verify_query: would never run, as verify is false; remove one of them")
	case strings.ContainsRune(c.VerifyQuery, 0):
		return fault.Invalid.Errorf("verify_query: must hold no NUL character")
	}
	return c.Admin.Validate()
}

func (c config) endpoint(d Dialect, client *egress.Client) (e Endpoint, err error) {
	if err := client.CheckHost(c.Host); err != nil {
		return e, fmt.Errorf("host: %w", err)
	}
	switch {
	case c.Port < 1 || c.Port > 65535:
		return e, fault.Invalid.Errorf("port: must be from 1 to 65535")
	case c.Database == "" && d.NeedsDatabase:
		return e, fault.Invalid.Errorf("database: is required; name the one that the application uses")
	case strings.ContainsFunc(c.Database, unicode.IsControl):
		return e, fault.Invalid.Errorf("database: must hold no control character")
	}
	e = Endpoint{Host: c.Host, Port: c.Port, Database: c.Database, Dial: client.Dial}
	e.TLS, err = c.tls(client)
	return e, err
}

func (c config) tls(client *egress.Client) (*tls.Config, error) {
	secure := client.TLS(c.Host)
	switch c.TLS {
	case "verify-full":
	case "require":
		secure.InsecureSkipVerify = true
	case "disable":
		secure = nil
	default:
		return nil, fault.Invalid.Errorf("tls: must be verify-full, require or disable")
	}
	if c.CA == "" {
		return secure, nil
	}
	if c.TLS != "verify-full" {
		return nil, fault.Invalid.Errorf("ca: only tls verify-full checks the certificate; use that, or remove ca")
	}
	if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM([]byte(c.CA)) {
		return nil, fault.Invalid.Errorf("ca: must be the text of one or more PEM certificates")
	}
	return secure, nil
}

func (c config) accounts(d Dialect) (accounts []Account, err error) {
	if len(c.Users) < 1 || len(c.Users) > 2 {
		return nil, fault.Invalid.Errorf("users: must name two users that take turns, or one that changes in place")
	}
	for i, text := range c.Users {
		a, err := d.ParseAccount(text)
		switch {
		case err != nil:
			return nil, fault.Invalid.Errorf("users[%d]: %w", i, err)
		case a.Name == "" || strings.ContainsFunc(text, unicode.IsControl):
			return nil, fault.Invalid.Errorf("users[%d]: must be a name, with no control character", i)
		case i > 0 && a.Name == accounts[0].Name:
			return nil, fault.Invalid.Errorf("users[%d]: must differ in name from the first", i)
		case c.Admin != nil && a.Name == c.Admin.Username:
			return nil, fault.Invalid.Errorf("users[%d]: is the admin, whose password in these settings would stop working; "+
				"to rotate an admin, name it as the only user and give no admin", i)
		}
		accounts = append(accounts, a)
	}
	return accounts, nil
}
