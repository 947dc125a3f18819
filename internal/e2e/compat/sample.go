// Package compat holds what earlier versions of Keyturn stored, which every later
// one must open, and the sample deployment that a new set is made from.
package compat

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"keyturn/internal/app"
	"keyturn/internal/app/web"
	"keyturn/internal/backup"
	"keyturn/internal/e2e"
	"keyturn/internal/issuer"
	"keyturn/internal/testenv"
)

type m = e2e.M

// Sample is a server that has every kind of record and strategy.
type Sample struct {
	*e2e.Server
	// Env lets another server reach the vendor.
	Env []string
	// Rotations and Events count the calls that the vendor has had.
	Rotations, Events atomic.Int64

	vendor *httptest.Server
}

// NewSample runs one. Its store writes to a folder, and all its targets are one mock.
func NewSample(t testing.TB, storeDir string) *Sample {
	t.Helper()
	cert, s := testenv.TLS(t), new(Sample)
	s.vendor, s.Env = cert.Serve(t, http.HandlerFunc(s.answer)), []string{"KEYTURN_CA_FILE=" + cert.CAFile}
	s.Server = e2e.Serve(t, s.Env...)
	s.addSettings(storeDir)
	s.addStrategies()
	s.addUnfinishedWork()
	s.addApplications()
	return s
}

func (s *Sample) answer(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/events" {
		s.Events.Add(1)
		w.WriteHeader(http.StatusServiceUnavailable) // which keeps them in the outbox
		return
	}
	s.Rotations.Add(1)
	_ = json.NewEncoder(w).Encode(m{"newValue": "vendor-" + rand.Text(), "newHandle": rand.Text(), "success": true})
}

func (s *Sample) addSettings(storeDir string) {
	s.OK("PUT /v1/stores/files", m{"scheme": "yaml", "dir": storeDir, "allowed": []string{"secret/"}})
	s.OK("PUT /v1/stores/bao", m{"scheme": "openbao+kv2", "address": s.vendor.URL, "token": "store-token", "allowed": []string{"secret/"}})
	s.OK("POST /v1/webhooks", m{"name": "chat", "url": s.vendor.URL + "/events", "filters": m{"path_prefix": "app/stored"}})
	s.OK("POST /v1/issuers", m{"name": "ci", "issuer": s.vendor.URL, "audience": "keyturn", "rules": []m{
		{"claims": m{"sub": "repo:shop"}, "actions": []string{"read"}, "prefixes": []string{"app"}},
	}})
	s.OK("POST /v1/tokens", m{"name": "reader", "actions": []string{"read"}, "prefixes": []string{"app"}})
	s.OK("GET /v1/signing-keys", nil)
	s.With("X-Keyturn-Tenant", "other").OK("PUT /v1/secrets/app/plain", m{"data": "another tenant's"})
}

func (s *Sample) addStrategies() {
	recipe := s.OK("POST /v1/secret-policies", m{"name": "pair", "fields": []m{
		{"name": "salt", "generator": "static", "config": m{"value": "static-salt"}}, {"name": "key", "generator": "uuid"},
	}}).Text("id")
	policy := s.Policy(m{"interval": "90d", "auto_generate": true, "after_grace": "flag"})
	s.OK("PUT /v1/secrets/app/stored", m{
		"strategy": m{"type": "generate"}, "stores": []string{"yaml://secret/env#KEY"},
		"options": m{"rotation_policy_id": policy, "secret_policy_id": recipe},
	})
	s.AwaitVersion("app/stored", 1)
	s.OK("POST /v1/rotation/policies/"+policy+"/rotate", nil)
	s.AwaitVersion("app/stored", 2)
	s.OK("PUT /v1/secrets/app/plain", `{"data":{"z":1.10,"a":"<plain-value>"},"metadata":{"b":"<"},"strategy":{"type":"manual"}}`)
	s.OK("PUT /v1/secrets/app/source", m{"source": m{"url": s.vendor.URL, "request": m{"key": "source-key"}, "secret": true}})

	address := s.vendor.Listener.Addr().(*net.TCPAddr)
	admin := m{"username": "admin", "password": "admin-password"}
	users := map[string]string{"postgres": "a", "mysql": "c", "redis": "e", "external": "g"}
	for kind, settings := range map[string]m{
		"postgres": {"host": "127.0.0.1", "port": address.Port, "database": "shop", "admin": admin, "users": []string{"a", "b"}},
		"mysql":    {"host": "127.0.0.1", "port": address.Port, "database": "shop", "admin": admin, "users": []string{"c", "d"}},
		"redis":    {"addresses": []string{address.String()}, "admin": admin, "user": "e"},
		"aws-iam":  {"user": "f"},
		"external": {"url": s.vendor.URL, "request": m{"key": "adapter-key"}},
	} {
		settings["type"] = kind
		// The value goes first, so that no target is called.
		value := m{"username": users[kind], "password": kind + "-password"}
		if kind == "aws-iam" {
			value = m{"access_key_id": "AKIAEXAMPLEEXAMPLE00", "secret_access_key": kind + "-password"}
		}
		s.OK("PUT /v1/secrets/app/"+kind, m{"data": value})
		s.OK("PUT /v1/secrets/app/"+kind, m{"strategy": settings})
	}
}

func (s *Sample) addUnfinishedWork() {
	hook := func(path string) m {
		return m{"strategy": m{"type": "webhook", "url": s.vendor.URL + path, "api_key_header": "X-Key", "api_key": "vendor-key"}}
	}
	for _, path := range []string{"app/webhook", "app/moved", "app/buried"} {
		s.OK("PUT /v1/secrets/"+path, hook("/"+path))
		s.AwaitVersion(path, 1)
		s.With("Idempotency-Key", path).Rotate(m{"path": path}).Has("status", "success")
	}
	s.OK("PUT /v1/secrets/app/moved", hook("/elsewhere"))
	s.OK("DELETE /v1/secrets/app/buried?permanent=true", nil)
	s.OK("PUT /v1/secrets/app/deleted", m{"data": "deleted-value"})
	s.OK("DELETE /v1/secrets/app/deleted", nil)
	// The mock is no Redis, so this stays a candidate.
	s.Rotate(m{"path": "app/redis", "value": m{"username": "e", "password": "candidate-password"}}).Has("status", "pending")
	hookID := s.OK("GET /v1/webhooks", nil).Text("data.0.id")
	s.Await("/v1/webhooks/"+hookID+"/deliveries", func(r e2e.Reply) bool { return r.Get("data.#").Int() == 2 })
}

func (s *Sample) addApplications() {
	s.OK("PUT /v1/secrets/app/login", m{"data": m{"user": "app", "password": "login-password"}, "derived": m{"both": "${#user}:${#password}"}})
	s.OK("PUT /v1/secrets/app/url", m{"template": "pg://${login#both}@template-text"})
	s.OK("POST /v1/consumers", m{"name": "web-1", "holds": m{"app/login": 1}})
	s.OK("PUT /v1/secrets/app/login", m{"data": m{"user": "app", "password": "next-password"}})
	s.OK("GET /v1/secrets/app/url", nil).Has("data", "pg://app:next-password@template-text")

	s.OK("PUT /v1/secrets/app/unrevoked", m{"data": "no-handle", "strategy": m{"type": "webhook", "url": s.vendor.URL + "/unrevoked"}})
	s.Rotate(m{"path": "app/unrevoked"}).Has("status", "success")

	s.OK("PUT /v1/secrets/app/vendor", m{"data": "vendor-value"})
	s.OK("PUT /v1/secrets/app/vendor", m{"strategy": m{
		"type": "vendor", "vendor": "sendgrid", "address": s.vendor.URL, "inputs": m{"token": "vendor-admin", "scopes": []string{"mail.send"}},
	}})
}

// Answers maps "PATH FIELD" to the JSON that a GET gave for that field.
type Answers map[string]string

// Answers returns what the sample says now, and must say at any later time.
func (s *Sample) Answers() Answers {
	answers := Answers{}
	note := func(path string, fields ...string) {
		reply := s.OK("GET "+path, nil)
		for _, field := range fields {
			if answers[path+" "+field] = reply.Get(field).Raw; !reply.Get(field).Exists() {
				s.T.Fatalf("%s has no %s: %s", path, field, reply.Raw)
			}
		}
	}
	for _, secret := range s.All("/v1/secrets") {
		path := secret.Get("path").Str
		note("/v1/status/"+path, "version", "strategy", "stores", "metadata", "next_rotation_at", "rotation_policy_id")
		note("/v1/rotations?path="+path, "data.#.id")
		if secret.Get("version").Int() > 0 {
			note("/v1/secrets/"+path, "data")
		}
	}
	note("/v1/secrets/app/stored?version=1", "data")
	note("/v1/secrets/app/redis?version=pending", "data")
	note("/v1/status/app/moved", "revocations.#.at")
	note("/v1/audit?path=app/buried", "data.#")
	note("/v1/consumers?path=app/login", "data.0.name", "data.0.version")
	note("/v1/status/app/unrevoked", "attention.0.kind")
	note("/v1/webhooks", "data.#.url")
	note("/v1/rotation/policies", "data.#.secrets_count")
	for _, listing := range []string{"secret-policies", "stores", "issuers", "tokens"} {
		note("/v1/"+listing, "data.#.name")
	}
	return answers
}

// Check fails the test unless a deployment gives the same answers.
func (answers Answers) Check(c *e2e.Client) {
	c.T.Helper()
	replies := map[string]e2e.Reply{}
	for question, want := range answers {
		path, field, _ := strings.Cut(question, " ")
		if _, asked := replies[path]; !asked {
			replies[path] = c.OK("GET "+path, nil)
		}
		if got := replies[path].Get(field).Raw; got != want {
			c.T.Errorf("%s: got %s, want %s", question, got, want)
		}
	}
	c.With("X-Keyturn-Tenant", "other").OK("GET /v1/secrets/app/plain", nil).Has("data", "another tenant's")
}

// API serves any table in this process. It has no worker, so nothing falls due.
func API(t testing.TB, d backup.Deployment) (*e2e.Client, *app.App) {
	t.Helper()
	a, err := app.New(app.Home{Table: d.Table, Sealer: d.Sealer, SigningKeys: issuer.Sealed(d.Sealer), Log: slog.New(slog.DiscardHandler), Local: true})
	if err != nil {
		t.Fatal(err)
	}
	handler, err := web.Handler(a, func(context.Context) (string, error) { return e2e.OperatorToken, nil }, nil)
	if err != nil {
		t.Fatal(err)
	}
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return e2e.NewClient(t, server.URL, e2e.OperatorToken), a
}
