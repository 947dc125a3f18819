package keys

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

const vendorPath = "shop/prod/KEY"

// realVendor is a real server, for which there is a built-in definition.
type realVendor struct {
	name, address string
	// inputs have an admin with no more rights than the definition asks for.
	inputs m
	// inUse and strangers are keys that were made by hand.
	inUse, strangers handMade
	// logIn uses a value as an application would.
	logIn func(value gjson.Result) error
	// refusal is in logIn's error for a key that the server does not know.
	refusal string
	// handles asks the server itself which keys it has, and remove ends one there.
	handles func() []string
	remove  func(handle string)
	// secretIn is the key of the value that holds the secret, or "@this".
	secretIn string
}

type handMade struct {
	value  any
	handle string
}

// managed is a secret whose key Keyturn has taken over. Keyturn reaches the vendor through a proxy.
type managed struct {
	realVendor
	*e2e.Server
	proxyURL string
	// lose has the proxy pass on the next call that changes something, and hang up in place of the reply.
	lose atomic.Bool
	// others are the vendor's keys that are not the secret's.
	others []string
	// values has each value that has been current.
	values []gjson.Result
}

func (v realVendor) strategy(address string, edits m) m {
	inputs := maps.Clone(v.inputs)
	maps.Copy(inputs, edits)
	return m{"type": "vendor", "vendor": v.name, "address": address, "inputs": inputs}
}

func (k *managed) proxy() string {
	target := expect.Value(url.Parse(k.address))(k.T)
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) },
		ModifyResponse: func(r *http.Response) error {
			if r.Request.Method != http.MethodGet && r.StatusCode/100 == 2 && k.lose.CompareAndSwap(true, false) {
				return http.ErrAbortHandler
			}
			return nil
		},
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
	})
	k.T.Cleanup(proxy.Close)
	return proxy.URL
}

// takeOver gives Keyturn the key in use, with its handle from the vendor's list.
func takeOver(s *e2e.Server, v realVendor) *managed {
	k := &managed{realVendor: v, Server: s}
	k.others = slices.DeleteFunc(v.handles(), func(handle string) bool { return handle == v.inUse.handle })
	k.proxyURL = k.proxy()
	strategy, options := v.strategy(k.proxyURL, nil), patientPolicy(s)
	listed := m{"path": vendorPath, "strategy": strategy}
	if _, isSelf := v.inputs["token"].(m); isSelf { // the secret has no value yet to list with
		listed["strategy"] = v.strategy(v.address, m{"token": v.inUse.value})
	}
	options["handle"] = s.OK("POST /v1/vendor-keys", listed).Text(fmt.Sprintf("data.#(handle==%q).handle", v.inUse.handle))
	s.OK("PUT /v1/secrets/"+vendorPath, m{"data": v.inUse.value, "strategy": strategy, "options": options})
	k.reach(1)
	if check := s.OK("POST /v1/check", m{"path": vendorPath}).Has("ok", true); check.Text("warning") != "" {
		s.T.Fatal(check.Raw)
	}
	return k
}

func (k *managed) reach(version int) {
	k.T.Helper()
	k.AwaitVersion(vendorPath, version).Has("version", version)
	k.values = append(k.values, k.OK("GET /v1/secrets/"+vendorPath, nil).Get("data"))
}

// rotate returns once the old key is revoked, and checks that the vendor has only the new one in its place.
func (k *managed) rotate() e2e.Reply {
	k.T.Helper()
	id := k.OK("POST /v1/rotate", m{"path": vendorPath}).Text("id")
	k.reach(len(k.values) + 1)
	awaitRevoked(k.Server, vendorPath)
	if err := k.logIn(k.values[len(k.values)-2]); err == nil || !strings.Contains(err.Error(), k.refusal) {
		k.T.Fatalf("after grace, the old key gave %v", err)
	}
	expect.OK(k.T, k.logIn(k.values[len(k.values)-1]))
	want := append(slices.Clone(k.others), k.handle())
	expect.Equal(k.T, "the vendor's keys", fmt.Sprint(slices.Sorted(slices.Values(k.handles()))), fmt.Sprint(slices.Sorted(slices.Values(want))))
	return k.OK("GET /v1/rotations/"+id, nil)
}

func (k *managed) handle() string {
	return k.OK("POST /v1/vendor-keys", m{"path": vendorPath}).Text(`data.#(state=="live").handle`)
}

// rotateInUse rotates under a client that must never fail, and loses one reply on the way.
func (k *managed) rotateInUse(t *testing.T) {
	c := newClients(t)
	c.start(k.Server, vendorPath, 50*time.Millisecond, func(value e2e.Reply) (bool, error) { return true, k.logIn(value.Get("data")) })
	c.await(3)
	k.rotate().Has("attempts", 1)
	c.await(3)
	k.lose.Store(true)
	k.rotate().Has("attempts", 2)
	c.await(3)
	c.stop()
	expect.OK(t, k.logIn(gjson.Parse(string(expect.Value(json.Marshal(k.strangers.value))(t)))))
}

// rotateAKeyThatIsGone ends the current key behind Keyturn's back.
func (k *managed) rotateAKeyThatIsGone() {
	k.remove(k.handle())
	k.OK("POST /v1/check", m{"path": vendorPath}).Mentions("warning", "does not show the current key", "the current key did not pass")
	k.rotate()
}

// finish checks the record, and that it holds no key and none of these other secrets.
func (k *managed) finish(secrets ...string) {
	k.OK("GET /v1/credentials/"+vendorPath, nil).Has(`data.#(state=="revoked")#|#`, len(k.values)-1).Has("data.#", len(k.values))
	for _, value := range k.values {
		secrets = append(secrets, value.Get(k.secretIn).String())
	}
	k.CheckNoLeak(secrets...)
}

// wantRefused checks that a first rotation with other inputs fails for this reason.
func (k *managed) wantRefused(edits m, reason string) {
	k.T.Helper()
	path := "shop/prod/REFUSED_" + rand.Text()
	policy := k.Policy(m{"interval": "30d", "max_attempts": 1})
	k.OK("PUT /v1/secrets/"+path, m{"strategy": k.strategy(k.address, edits), "options": m{"rotation_policy_id": policy}})
	k.Await("/v1/status/"+path, func(r e2e.Reply) bool { return r.Text("last_error") != "" }).Mentions("last_error", reason).Has("version", 0)
	expect.Equal(k.T, "keys at the vendor", len(k.handles()), len(k.others)+1)
}

func texts(list gjson.Result) (all []string) {
	for _, item := range list.Array() {
		all = append(all, item.String())
	}
	return all
}
