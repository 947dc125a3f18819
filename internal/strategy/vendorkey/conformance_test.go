package vendorkey_test

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/egress"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/vendorkey"
	"keyturn/internal/strategy/vendorkey/definition"
	"keyturn/internal/testenv/expect"
)

// These tests run every built-in definition on the real engine, against a fake that is made
// from the definition itself. So they show that Keyturn keeps its promises with a vendor that
// behaves as the definition says. They do not show that the vendor really answers so: a wrong
// path or selector is as wrong in the fake. For that, see each definition's tested and source.

// builtIn is one secret of a built-in vendor.
type builtIn struct {
	*exampleWorld // for its engine; its own vendor is not used
	vendor        *fake
	name          string
	kind          strategy.Kind
	// strangers are keys that the secret was never given.
	strangers []*fakeKey
}

// onEach runs a test for each built-in definition. Whatever the test does, a stranger's key
// must survive it, verify must not carry the admin credential, and no key may be on record.
func onEach(t *testing.T, test func(t *testing.T, w *builtIn)) {
	t.Parallel()
	for _, name := range definition.Names() {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := &builtIn{exampleWorld: &exampleWorld{t: t}, name: name, vendor: newFake(t, expect.Value(definition.BuiltIn(name))(t))}
				w.kind = vendorkey.Kind(egress.Through(w.vendor), func() time.Time { return w.Now() })
				w.Rig = rotationtest.New(t, w.kind)
				w.policy = w.Policy(30*24*time.Hour, rotationtest.Grace(grace), func(p *catalog.Policy) { p.MaxAttempts = 10 })
				if w.vendor.MaxKeys == 0 { // they fill more than a page, and one is named as another deployment would
					w.addStrangers("billing", "keyturn-shop-key-0123456789abcdef", "keyturn")
				}
				test(t, w)
				for _, k := range w.strangers {
					expect.Equal(t, "the stranger's key "+k.name+" works", slices.Contains(w.vendor.working(), k), true)
				}
				w.CheckNoLeak(w.secrets()...)
			})
		})
	}
}

func (w *builtIn) addStrangers(names ...string) {
	for _, name := range names {
		w.strangers = append(w.strangers, w.vendor.byHand(name))
	}
}

// secrets has the texts that nothing may show.
func (w *builtIn) secrets() []string {
	texts := []string{adminMark, keyMark, strings.Split(privateKey(), "\n")[2]}
	for _, k := range w.vendor.made {
		for _, part := range k.parts {
			if part != k.handle {
				texts = append(texts, part)
			}
		}
	}
	return texts
}

func (w *builtIn) put(inputs object) secrets.Put {
	given := object{"type": "vendor", "vendor": w.name, "address": w.vendor.address, "inputs": inputs}
	return secrets.Put{Path: path, PolicyID: w.policy, Strategy: w.Settings(string(settings.Encode(given)))}
}

// start makes the secret, and returns its first key.
func (w *builtIn) start() *fakeKey {
	w.t.Helper()
	w.MustPut(w.put(w.vendor.inputs))
	w.Pass(0)
	w.wantVersion(1)
	return w.current()
}

func (w *builtIn) wantVersion(version int) {
	w.t.Helper()
	expect.Equal(w.t, "version; "+w.Status(path).LastError, w.Status(path).Secret.Version, version)
}

// current returns the vendor's key that readers get, which must work.
func (w *builtIn) current() *fakeKey {
	w.t.Helper()
	value, parts := w.Current(path), bindings{}
	if !value.IsObject() {
		parts[definition.Value] = value.RevealText()
	}
	for key, field := range value.Fields() {
		parts["value#"+key] = field.RevealText()
	}
	for _, k := range w.vendor.working() {
		if maps.Equal(k.parts, parts) {
			return k
		}
	}
	w.t.Fatalf("the current value is not a key that works; %s", w.Status(path).LastError)
	return nil
}

func (w *builtIn) newest() *fakeKey { return w.vendor.made[len(w.vendor.made)-1] }

// wantOnly checks that the vendor has the current key, the strangers', and these others.
func (w *builtIn) wantOnly(others ...*fakeKey) {
	w.t.Helper()
	handles := func(keys []*fakeKey) (all []string) {
		for _, k := range keys {
			all = append(all, k.handle)
		}
		return slices.Sorted(slices.Values(all))
	}
	want := slices.Concat(others, w.strangers, []*fakeKey{w.current()})
	expect.Equal(w.t, "the vendor's keys; "+w.Status(path).LastError, fmt.Sprint(handles(w.vendor.keys)), fmt.Sprint(handles(want)))
}

// wantError checks what the last error says, and that it shows no secret.
func (w *builtIn) wantError(texts ...string) {
	w.t.Helper()
	w.wantClean(w.Status(path).LastError, texts...)
}

func (w *builtIn) wantClean(message string, texts ...string) {
	w.t.Helper()
	wantMention(w.t, errors.New(message), texts...)
	for _, text := range w.secrets() {
		if strings.Contains(message, text) {
			w.t.Fatalf("the error %q holds %q", message, text)
		}
	}
}

func (w *builtIn) wantWarning(text string) {
	w.t.Helper()
	expect.Mentions(w.t, w.Status(path).View().Warnings, text)
}

// onCall has a call go wrong, until the returned function is called.
func (w *builtIn) onCall(name string, fault func(serve func() *http.Response) *http.Response) (mend func()) {
	w.vendor.faults[name] = fault
	return func() { delete(w.vendor.faults, name) }
}

func lose(serve func() *http.Response) *http.Response {
	_ = serve().Body.Close()
	return reply(http.StatusGatewayTimeout, nil)
}

// calls names the calls that a definition makes in these steps.
func (w *builtIn) calls(steps ...string) (names []string) {
	all := []string{}
	if w.vendor.Login != nil && w.vendor.Login.Basic == nil {
		all = append(all, "login")
	}
	if w.vendor.Verify != nil {
		all = append(all, "verify")
	}
	for _, route := range w.vendor.routes() {
		if route.name != "verify" && (route.name == "list.each" || w.vendor.List == nil || !reflect.DeepEqual(route.call, w.vendor.List.Each)) {
			all = append(all, route.name)
		}
	}
	return slices.DeleteFunc(all, func(name string) bool {
		step, _, _ := strings.Cut(name, "[")
		return !slices.Contains(steps, step)
	})
}

func (w *builtIn) count(name string) int {
	return len(slices.DeleteFunc(slices.Clone(w.vendor.served), func(served string) bool { return served != name }))
}

func TestEachBuiltInVerifiesANewKeyAndKeepsTheOldOneThroughGrace(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		old := w.start()
		if w.vendor.Verify == nil {
			w.wantWarning("without being tried")
			w.rotate()
		} else {
			mend := w.onCall("verify", func(func() *http.Response) *http.Response { return refuse(http.StatusUnauthorized, w.newest().parts) })
			w.rotate()
			w.wantError("verify", "401")
			expect.Equal(t, "the current key", w.current(), old)
			mend()
			w.Pass(grace / 2)
		}
		w.wantVersion(2)
		w.wantOnly(old)
		w.Pass(grace)
		w.wantOnly()
		expect.Equal(t, "credentials", w.states(), "revoked live")
		expect.Equal(t, "keys made", len(w.vendor.made)-len(w.strangers), 2)
	})
}

func TestEachBuiltInLeavesNoUnknownKeyWhenACreatesReplyIsLost(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		w.start()
		for _, call := range w.calls("create") {
			for _, cancelled := range []bool{false, true} {
				version, abandoned := w.Status(path).Secret.Version, strings.Count(w.states(), "abandoned")
				mend := w.onCall(call, lose)
				r := w.rotate()
				w.wantError(call, "504")
				lost := w.newest()
				if mend(); cancelled {
					expect.Value(w.Cancel(t.Context(), w.By, r))(t)
				} else {
					version++
				}
				w.Pass(time.Minute)
				if !w.vendor.FindsByName() { // all that Keyturn can do is tell a person
					w.wantWarning("cannot list keys by name")
					expect.Equal(t, "abandoned credentials", strings.Count(w.states(), "abandoned"), abandoned+1)
					expect.Equal(t, "the lost key", w.vendor.find(lost.handle), lost)
					w.vendor.remove(lost.handle)
				}
				w.Pass(2 * grace)
				w.wantVersion(version)
				w.wantOnly()
				expect.Equal(t, "the lost key works", slices.Contains(w.vendor.keys, lost), false)
			}
		}
	})
}

func TestEachBuiltInFinishesARevocationWhoseReplyIsLost(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		w.start()
		for _, call := range w.calls("revoke") {
			w.rotate()
			mend := w.onCall(call, lose)
			w.Pass(grace)
			w.wantError(call, "504")
			mend()
			w.Pass(grace)
			w.wantOnly()
			expect.Equal(t, "credentials", strings.ReplaceAll(w.states(), "revoked ", ""), "live")
		}
	})
}

func TestEachBuiltInWaitsAsLongAsA429Asks(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		w.start()
		for _, call := range w.calls("login", "create", "verify", "revoke") {
			var throttledAt time.Time
			version := w.Status(path).Secret.Version
			mend := w.onCall(call, func(func() *http.Response) *http.Response {
				resp := reply(http.StatusTooManyRequests, nil)
				resp.Header.Set("Retry-After", "600")
				throttledAt = w.Now()
				return resp
			})
			r := w.rotate()
			if strings.HasPrefix(call, "revoke") {
				w.Pass(grace)
			}
			mend()
			calls := len(w.vendor.served)
			w.Pass(throttledAt.Add(599 * time.Second).Sub(w.Now()))
			expect.Equal(t, "calls after a 429 to "+call, fmt.Sprint(w.vendor.served[calls:]), "[]")
			w.Pass(2 * grace)
			w.wantVersion(version + 1)
			w.wantOnly()
			attempts := 1
			if strings.HasPrefix(call, "create[") && call != "create[0]" {
				attempts++ // the first attempt has made a key, and revoked it again
			}
			expect.Equal(t, "attempts after a 429 to "+call, w.Rotation(r.ID).Attempts, attempts)
		}
	})
}

func TestEachBuiltInExplainsARefusedAdminAndChangesNothing(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		w.start()
		for _, input := range w.vendor.Inputs {
			if !input.Secret {
				continue
			}
			version, mistyped := w.Status(path).Secret.Version, maps.Clone(w.vendor.inputs)
			mistyped[input.Name] = w.vendor.adminSample(input.Name, "b")
			w.MustPut(w.put(mistyped))
			found := expect.Value(w.Check(t.Context(), w.By, secrets.Check{Path: path, Rights: secrets.AllRights()}))(t)
			if w.vendor.List == nil {
				w.wantClean(fmt.Sprint(found), "the admin credential was not tried")
			} else {
				w.wantClean(found.Problem, "list", "401")
			}
			w.rotate()
			w.wantError("create", "401", "refused")
			w.wantVersion(version)
			w.wantOnly()

			w.MustPut(w.put(w.vendor.inputs))
			w.Pass(2 * grace)
			w.wantVersion(version + 1)
			w.wantOnly()
			expect.Equal(t, "credentials", strings.ReplaceAll(w.states(), "revoked ", ""), "live")
		}
	})
}

func TestEachBuiltInListsEveryPageOrFails(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		w.addStrangers("a", "b", "c", "d")
		lister := expect.Value(w.kind.Open(w.put(w.vendor.inputs).Strategy.Without("type")))(t).(strategy.KeyLister)
		keys, err := lister.Keys(t.Context(), strategy.Request{})
		if w.vendor.List == nil {
			wantMention(t, err, "has no list")
			return
		}
		expect.OK(t, err)
		var want []strategy.Key
		for _, k := range w.strangers {
			if want = append(want, strategy.Key{Handle: k.handle}); w.vendor.List.Name != "" {
				want[len(want)-1].Name = k.name
			}
		}
		expect.Equal(t, "keys", fmt.Sprint(keys), fmt.Sprint(want))
		pages := w.count("list")
		expect.Equal(t, "it asked for several pages", pages > 1, w.vendor.pages())

		w.onCall("list", func(serve func() *http.Response) *http.Response {
			if w.count("list") == 2*pages { // the last page
				return reply(http.StatusInternalServerError, nil)
			}
			return serve()
		})
		keys, err = lister.Keys(t.Context(), strategy.Request{})
		wantMention(t, err, "list", "500")
		expect.Equal(t, "keys from part of a list", len(keys), 0)
	})
}

func TestEachBuiltInTakesAKeyForGoneOnlyIfTheListAgrees(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		old := w.start()
		w.rotate()
		if w.vendor.List != nil { // with none, a 404 is all there is to go by
			mend := w.onCall(w.calls("revoke")[0], func(func() *http.Response) *http.Response { return reply(http.StatusNotFound, nil) })
			w.Pass(grace)
			w.wantError("404", "still shows the key")
			mend()
		}
		w.vendor.remove(old.handle)
		w.Pass(grace)
		w.wantOnly()
		expect.Equal(t, "credentials", w.states(), "revoked live")
	})
}

func TestEachBuiltInRevokesAKeyThatItWasGivenAndNoOther(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		inUse, put := w.vendor.byHand("shop"), w.put(w.vendor.inputs)
		w.addStrangers("shop-too")
		put.Data, put.Handle = inUse.value(), w.strangers[0].handle
		if slices.Contains(slices.Collect(maps.Values(inUse.parts)), inUse.handle) { // the value shows the mistake
			_, err := w.Put(t.Context(), w.By, put)
			wantMention(t, err, "another key would be revoked")
		}
		put.Handle = inUse.handle
		w.MustPut(put)
		w.Pass(0)
		w.rotate()
		if w.vendor.MaxKeys == 2 { // it does not make room at a stranger's cost
			w.wantError("no room")
			w.wantOnly()
			w.vendor.remove(w.strangers[0].handle)
			w.strangers = nil
			w.Pass(time.Minute)
		}
		w.wantOnly(inUse)
		w.Pass(grace)
		w.wantOnly()
	})
}

func TestNoBuiltInRepeatsAKeyThatItsVendorQuotes(t *testing.T) {
	onEach(t, func(_ *testing.T, w *builtIn) {
		w.start()
		for _, call := range w.calls("login", "create", "verify", "revoke") {
			old := w.current()
			mend := w.onCall(call, func(func() *http.Response) *http.Response {
				quoted := bindings{}
				maps.Copy(quoted, old.parts)
				for name, text := range w.newest().parts {
					quoted["new "+name] = text
				}
				for name, sample := range w.vendor.inputs {
					if call != "verify" && w.vendor.Inputs.Named(name).Secret {
						quoted[name] = textOf(sample)
					}
				}
				return refuse(http.StatusForbidden, quoted)
			})
			if w.rotate(); strings.HasPrefix(call, "revoke") {
				w.Pass(grace)
			}
			w.wantError(call, "403", "refused")
			mend()
			w.Pass(2 * grace)
			w.wantOnly()
		}
	})
}

func TestEachBuiltInSurvivesACreateThatLandsAfterItsRetry(t *testing.T) {
	onEach(t, func(t *testing.T, w *builtIn) {
		w.start()
		var late func() *http.Response
		mend := w.onCall(w.calls("create")[0], func(serve func() *http.Response) *http.Response {
			late = serve
			return reply(http.StatusGatewayTimeout, nil)
		})
		w.rotate()
		mend()
		w.Pass(2 * grace)
		w.wantVersion(2)
		_ = late().Body.Close()
		twin := w.newest()
		w.current() // it has not changed the password that readers have
		if !w.vendor.FindsByName() {
			expect.Equal(t, "credentials", w.states(), "revoked abandoned live")
			w.vendor.remove(twin.handle)
		}
		w.rotate()
		w.Pass(2 * grace)
		w.wantOnly()
	})
}
