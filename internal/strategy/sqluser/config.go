package sqluser

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/admin"
	"keyturn/internal/strategy/shape"
)

// Kind returns the dialect's strategy. All its secrets share one pool.
func Kind(d Dialect, client *egress.Client) strategy.Kind {
	shared := newPool()
	fields := settings.Describe[config]()
	fields.Named("port").Default = settings.Encode(d.DefaultPort)
	fields.Named("database").Required = d.NeedsDatabase
	if d.Challenge == nil {
		fields = slices.DeleteFunc(fields, func(s settings.Setting) bool { return s.Name == "password_format" })
	}
	return strategy.Kind{
		Type: d.Type, Title: d.Title, Help: "Two users take turns, so the old password works through its grace.", Fields: fields, Checks: true, Setup: d.Setup,
		Open: func(text settings.Object) (strategy.Strategy, error) {
			t := &target{dialect: d, pool: shared}
			err := fields.Decode(text.JSON(), &t.config)
			if err == nil {
				t.endpoint, err = t.config.endpoint(client)
			}
			if err == nil {
				t.replicas, err = t.config.replicas(client)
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

// config has the database as an address, since the admin logs in to it: its owner
// can run code in that session, and a pooler may send each to another server.
type config struct {
	Host           string         `json:"host" is:"required,address" example:"db.example.com" help:"The server's name or IP address."`
	Port           int            `json:"port" is:"address" help:"The server's port."`
	Database       string         `json:"database" is:"address" help:"The database that the application uses."`
	TLS            string         `json:"tls" is:"address" label:"TLS" default:"verify-full" choices:"verify-full,verify-ca,require,disable" help:"verify-full checks who signed the server's certificate, and that it names the host. verify-ca checks only who signed it. require encrypts, and checks nothing."`
	Users          []string       `json:"users" is:"required,account" example:"app_a, app_b" help:"Two users take turns. One alone changes in place, with no grace."`
	VerifyQuery    string         `json:"verify_query" is:"account,removable" label:"Query to verify with" example:"SELECT 1" help:"Runs as the new user, in a transaction that cannot write."`
	Admin          *admin.Setting `json:"admin" help:"Who may change passwords: a login, or a secret that holds one. Two users need it."`
	Keys           *shape.Keys    `json:"keys" help:"Where an object value holds the login, if not under the usual names."`
	CA             string         `json:"ca" is:"address,multiline" label:"Certificate authority" help:"The PEM text of the only authorities to trust, in place of the system's."`
	Replicas       []string       `json:"replicas" is:"address" example:"replica.example.com:5432" help:"Replicas and poolers, as HOST:PORT. A new login must work on each before it is used."`
	PasswordFormat string         `json:"password_format" is:"neutral" choices:"scram-sha-256,md5,plain" help:"How a password is sent. Left out, it is hashed as the current one is. plain needs TLS."`
	EndSessions    bool           `json:"end_sessions" is:"neutral" label:"End the old user's sessions after grace" help:"Revocation also ends the old user's open sessions."`
	Verify         bool           `json:"verify" is:"neutral" default:"true" label:"Log in with a new password before it is used" help:"Turned off, a new password becomes current untried."`
	RevokePrevious bool           `json:"revoke_previous" is:"neutral" default:"true" label:"End the old credential after grace" help:"Turned off, the old credential works until the next rotation."`
}

func (c config) check() error {
	switch alone := len(c.Users) == 1; {
	case !alone && c.Admin == nil:
		return fault.Invalid.Errorf("admin: two users need one, as nobody knows the idle user's password")
	case alone && !c.RevokePrevious:
		return fault.Invalid.Errorf("revoke_previous: a lone user has one password, so the previous cannot be kept; name two users")
	case alone && c.EndSessions:
		return fault.Invalid.Errorf("end_sessions: a lone user's old sessions cannot be told from its new ones; name two users")
	case len(c.Replicas) > 0 && !c.Verify && !c.EndSessions:
		return fault.Invalid.Errorf("replicas: would never be tried, as verify is false; remove one of them")
	case c.PasswordFormat == "plain" && c.TLS == "disable":
		return fault.Invalid.Errorf("password_format: plain sends the password itself, so tls must not be disable")
	case c.VerifyQuery != "" && !c.Verify:
		return fault.Invalid.Errorf("verify_query: would never run, as verify is false; remove one of them")
	case strings.ContainsRune(c.VerifyQuery, 0):
		return fault.Invalid.Errorf("verify_query: must hold no NUL character")
	}
	if err := c.Keys.Shape().Validate("host", "port", "database"); err != nil {
		return err
	}
	return c.Admin.Validate()
}

func (c config) endpoint(client *egress.Client) (e Endpoint, err error) {
	if err := client.CheckHost(c.Host); err != nil {
		return e, fmt.Errorf("host: %w", err)
	}
	switch {
	case c.Port < 1 || c.Port > 65535:
		return e, fault.Invalid.Errorf("port: must be from 1 to 65535")
	case strings.ContainsFunc(c.Database, unicode.IsControl):
		return e, fault.Invalid.Errorf("database: must hold no control character")
	}
	e = Endpoint{Host: c.Host, Port: c.Port, Database: c.Database, Dial: client.Dial}
	e.TLS, err = c.tls(client)
	return e, err
}

// maxReplicas keeps the logins of one verification within the time of a call.
const maxReplicas = 16

// replicas returns endpoints that are like the primary's but for their address.
func (c config) replicas(client *egress.Client) (all []Endpoint, err error) {
	if len(c.Replicas) > maxReplicas {
		return nil, fault.Invalid.Errorf("replicas: the limit is %d", maxReplicas)
	}
	for i, address := range c.Replicas {
		host, port, err := net.SplitHostPort(address)
		if err != nil {
			return nil, fault.Invalid.Errorf("replicas[%d]: must be HOST:PORT", i)
		}
		c.Host = host
		c.Port, _ = strconv.Atoi(port) // endpoint refuses the zero
		replica, err := c.endpoint(client)
		if err != nil {
			return nil, fmt.Errorf("replicas[%d]: %w", i, err)
		}
		all = append(all, replica)
	}
	return all, nil
}

func (c config) accounts(d Dialect) (accounts []Account, err error) {
	if len(c.Users) > 2 {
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
