package keys

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

// exampleVendor is the one that docs/vendor-definitions.md describes. Each of its secrets begins with sk_.
type exampleVendor struct {
	mu   sync.Mutex
	keys map[string]m
	// before, if set, runs ahead of each request, and may give a status in place of the answer.
	before func(r *http.Request) (status int)
}

func (v *exampleVendor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v.mu.Lock()
	defer v.mu.Unlock()
	status, body := 0, any(m{"message": "not now, " + r.Header.Get("Authorization")})
	if v.before != nil {
		status = v.before(r)
	}
	if status == 0 {
		status, body = v.answer(r)
	}
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

func (v *exampleVendor) answer(r *http.Request) (status int, body any) {
	bearer, all := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), []m{}
	for _, key := range v.keys {
		if all = append(all, key); r.URL.Path == "/me" && key["secret"] == bearer {
			return http.StatusOK, m{}
		}
	}
	switch {
	case bearer != "sk_admin" || r.URL.Path == "/me":
		return http.StatusUnauthorized, m{"message": "unknown key " + bearer}
	case r.Method == http.MethodPost:
		var asked m
		_ = json.NewDecoder(r.Body).Decode(&asked)
		id, secret := "key_"+rand.Text(), "sk_"+rand.Text()
		v.keys[id] = m{"id": id, "name": asked["name"], "secret": secret}
		return http.StatusCreated, m{"id": id, "secret": secret}
	case r.Method == http.MethodDelete:
		delete(v.keys, strings.TrimPrefix(r.URL.Path, "/accounts/acme/keys/"))
		return http.StatusOK, m{}
	}
	return http.StatusOK, m{"keys": all} // with their secrets, as a careless vendor would
}

func (v *exampleVendor) count() int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.keys)
}

// startExample returns the page, its definition, and a vendor that has one key of someone else's.
func startExample(t *testing.T, s *e2e.Server) (*e2e.Page, string, *exampleVendor) {
	v := &exampleVendor{keys: map[string]m{"key_0": {"id": "key_0", "name": "billing", "secret": "sk_strangers"}}}
	server := httptest.NewServer(v)
	t.Cleanup(server.Close)
	page := s.Page("vendor-definitions.md", "https://api.example.com", server.URL)
	page.Write("token.txt", "sk_admin\n")
	return page, page.Blocks("An example", "yaml")[0], v
}

func TestThePageOnWritingADefinitionWorksAsWritten(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	page, definition, v := startExample(t, s)
	page.Write("example.yaml", definition)
	page.Follow("Try it")
	s.AwaitVersion("shop/prod/EXAMPLE_KEY", 1)
	expect.Equal(t, "keys at the vendor", v.count(), 2)
	s.CheckNoLeak("sk_admin", "sk_strangers", s.Value("shop/prod/EXAMPLE_KEY"))
}

func TestATryThatGoesWrongShowsNoKeyAndLeavesNoneUnnamed(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	for name, c := range map[string]struct {
		old, new, refused, says string
		interrupt               bool
		left                    int
	}{
		"a mistyped field":     {old: "  handle: $.id\n", new: "  handel: $.id\n", says: "example.yaml:12: "},
		"a wrong selector":     {old: "$.secret", new: "$.token", says: "create: value: $.token finds nothing in the answer; no key is left"},
		"swapped selectors":    {old: "value: $.secret\n  handle: $.id", new: "value: $.id\n  handle: $.secret", says: "no key is left"},
		"a wrong name":         {old: "name: $.name", new: "name: $.id", says: "does not find the name"},
		"a refused list":       {refused: http.MethodGet, says: "no key was made"},
		"a refused revocation": {refused: http.MethodDelete, says: "A KEY MAY BE LEFT: the key named keyturn-try-", left: 1},
		"Ctrl-C in the create": {interrupt: true, says: "the try was stopped; no key is left"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			page, definition, v := startExample(t, s)
			page.Write("example.yaml", strings.Replace(definition, c.old, c.new, 1))
			var out bytes.Buffer
			cmd := s.Command("vendor", "try", "example.yaml", "--create", "--with", "token=@token.txt", "--with", "account=acme")
			cmd.Dir, cmd.Stdout, cmd.Stderr = page.Dir, &out, &out
			v.mu.Lock()
			v.before = func(r *http.Request) int {
				if c.interrupt && r.Method == http.MethodPost {
					_ = cmd.Process.Signal(os.Interrupt)
				}
				if c.interrupt && r.URL.Path == "/me" { // the try must not end before the signal has arrived
					return http.StatusUnauthorized
				}
				return map[string]int{c.refused: http.StatusForbidden}[r.Method]
			}
			err := cmd.Start()
			v.mu.Unlock()
			expect.OK(t, err)
			expect.Mentions(t, cmd.Wait(), "exit status 1")
			if expect.Mentions(t, out.String(), c.says); strings.Contains(out.String(), "sk_") {
				t.Errorf("a secret is shown in:\n%s", &out)
			}
			expect.Equal(t, "keys at the vendor", v.count(), 1+c.left)
		})
	}
}
