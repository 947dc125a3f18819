package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"
)

// ErrNoToken means that the environment names no token.
var ErrNoToken = errors.New("neither KEYTURN_TOKEN nor KEYTURN_TOKEN_FILE is set")

// FromEnvironment returns the client that KEYTURN_ADDR, KEYTURN_TOKEN or
// KEYTURN_TOKEN_FILE, KEYTURN_TENANT and KEYTURN_CA_FILE describe. An address or a login
// that is given takes the place of the environment's. KEYTURN_AUTH=aws needs package awslogin's.
func FromEnvironment(address string, login func(context.Context) (string, error)) (*Client, error) {
	c := &Client{
		Address: strings.TrimRight(cmp.Or(address, variable("KEYTURN_ADDR"), "http://127.0.0.1:8700"), "/"), Login: login,
		Token: variable("KEYTURN_TOKEN"), TokenFile: os.Getenv("KEYTURN_TOKEN_FILE"), Tenant: variable("KEYTURN_TENANT"),
	}
	switch auth := variable("KEYTURN_AUTH"); {
	case login != nil && auth == "aws":
		c.loginName = "KEYTURN_AUTH"
	case login != nil:
		c.loginName = "get a token"
	case auth == "aws":
		return nil, errors.New("KEYTURN_AUTH: is aws, so the program must set watch.Options.Token to awslogin.FromEnvironment()")
	case auth != "":
		return nil, errors.New("KEYTURN_AUTH: must be aws, or be unset to use KEYTURN_TOKEN")
	case c.Token == "" && c.TokenFile == "":
		return nil, ErrNoToken
	}
	u, err := url.Parse(c.Address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.ContainsAny(c.Address, "?#") {
		return nil, errors.New("KEYTURN_ADDR: must be a URL such as https://keyturn.example.com or http://127.0.0.1:8700, with no user or query")
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 32, IdleConnTimeout: time.Minute, ForceAttemptHTTP2: true}
	if file := os.Getenv("KEYTURN_CA_FILE"); file != "" {
		roots, err := rootsWith(file)
		if err != nil {
			return nil, fmt.Errorf("KEYTURN_CA_FILE: %w", err)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	}
	c.HTTP = &http.Client{
		Transport: transport, Timeout: time.Minute,
		// Keyturn never redirects, and a value must go nowhere but to the address that was given.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return c, nil
}

func variable(name string) string { return strings.TrimSpace(os.Getenv(name)) }

func rootsWith(file string) (*x509.CertPool, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool() // a bare container has none
	}
	if !roots.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", file)
	}
	return roots, nil
}

// bearer reads the file anew each time, as a projected OIDC token is replaced before it expires.
func (c *Client) bearer(ctx context.Context) (string, error) {
	if c.Login != nil {
		token, err := c.Login(ctx)
		if err != nil {
			return "", fmt.Errorf("%s: %w", c.loginName, err)
		}
		return token, nil
	}
	token, origin := c.Token, "KEYTURN_TOKEN"
	if token == "" {
		text, err := os.ReadFile(c.TokenFile)
		if err != nil {
			return "", fmt.Errorf("KEYTURN_TOKEN_FILE: %w", err)
		}
		token, origin = strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff")), "KEYTURN_TOKEN_FILE"
	}
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r < ' ' }) {
		return "", fmt.Errorf("%s: must hold one token, on one line", origin)
	}
	return token, nil
}
