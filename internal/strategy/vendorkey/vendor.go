package vendorkey

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/vendorkey/definition"
)

const (
	// acceptWithin is how long one attempt waits for a vendor to accept a new key. Later attempts wait again.
	acceptWithin = 10 * time.Second
	// defaultLag is how long a key counts as in use after its last use, unless the definition says.
	defaultLag = 15 * time.Minute
	// byName begins the handle of a key whose creation has had no answer. Its name follows.
	byName = "the key named "
)

// vendor is one secret's strategy.
type vendor struct {
	*definition.Definition
	client     *egress.Client
	now        func() time.Time
	address    *url.URL
	target     string
	lifetime   secret.Duration
	inputs     map[string]secret.Value
	references map[string]reference
}

func (v *vendor) Traits() strategy.Traits {
	t := strategy.Traits{
		Target: v.target, StagesOffline: true, Verifies: v.Definition.Verify != nil,
		SharedHandles: true, LosesUnanswered: !v.FindsByName(), Warnings: v.Warnings(),
	}
	if v.MaxKeys == 2 {
		t.Overlap = strategy.TwoSlots
	}
	for _, name := range slices.Sorted(maps.Keys(v.references)) {
		if path := secret.Path(v.references[name].Secret); path != "" && !slices.Contains(t.Reads, path) {
			t.Reads = append(t.Reads, path)
		}
	}
	return t
}

var (
	notInName = regexp.MustCompile(`[^a-z0-9]+`)
	ourName   = regexp.MustCompile(`^keyturn-[a-z0-9-]*[0-9a-f]{16}$`)
)

// keyName has up to 60 characters that every vendor takes. It shows a person which secret the key is for.
func keyName(r strategy.Request) string {
	path, sum := notInName.ReplaceAllString(strings.ToLower(string(r.Path)), "-"), sha256.Sum256([]byte(r.ID))
	return fmt.Sprintf("keyturn-%s-%x", strings.Trim(path[max(len(path)-35, 0):], "-"), sum[:8])
}

// plan is a candidate's memo, which is sealed before the vendor hears of it.
type plan struct {
	Name     string `json:"name"`
	Password string `json:"password,omitempty"`
	// Again means that an earlier try may have made a key of this name.
	Again bool `json:"again,omitempty"`
}

func (v *vendor) Stage(ctx context.Context, r strategy.Request) (c strategy.Candidate, err error) {
	if err := cmp.Or(v.CheckValue(r.Current.Value), v.checkLifetime(r)); err != nil {
		return c, err
	}
	p := plan{Name: keyName(r)}
	for _, sent := range r.Abandoned {
		var earlier plan
		if json.Unmarshal([]byte(sent.Memo), &earlier) == nil && earlier.Name == p.Name {
			// That try may yet land, and must then set the password that readers have.
			p.Again, p.Password = true, earlier.Password
		}
	}
	if v.MakesPassword() && p.Password == "" {
		format, _ := secretpolicy.Format("") // the default one exists
		password, err := r.Generate(ctx, format)
		if err == nil && !password.IsString() {
			err = fault.Refused.Errorf("the secret policy makes an object, and this vendor needs a password alone")
		}
		if p.Password = password.RevealText(); err != nil {
			return c, err
		}
	}
	if c.Memo = string(settings.Encode(p)); v.FindsByName() {
		c.Handle = byName + p.Name
	}
	return c, nil
}

func (v *vendor) checkLifetime(r strategy.Request) error {
	if v.lifetime > 0 && r.NeededUntil.After(v.now().Add(v.lifetime.Std())) {
		return fault.Refused.Errorf("a new key would expire after %s, and is needed until %s, when the grace after its own rotation ends; "+
			"rotate more often, or give keys a longer lifetime", v.lifetime, r.NeededUntil.Format(time.DateOnly))
	}
	return nil
}

// Apply first revokes what an unanswered try has made, as nobody has that key's value.
func (v *vendor) Apply(ctx context.Context, r strategy.Request, c strategy.Candidate) (made strategy.Credential, err error) {
	var p plan
	if !c.Value.IsZero() || json.Unmarshal([]byte(c.Memo), &p) != nil {
		return made, fault.Refused.Errorf("a vendor makes its own keys, and cannot be given one")
	}
	s, err := v.asAdmin(ctx, r)
	if err == nil && p.Again && v.FindsByName() {
		err = s.revokeNamed(ctx, p.Name)
	}
	if err != nil {
		return made, err
	}
	expires := v.now().Add(v.lifetime.Std()).UTC()
	s.set(definition.KeyName, p.Name)
	s.set(definition.ExpiresAt, expires.Format(time.RFC3339))
	s.set(definition.ExpiresOn, expires.Format(time.DateOnly))
	if v.MakesPassword() {
		s.set(definition.Password, p.Password)
	}
	if made, err = s.create(ctx); err != nil {
		return strategy.Credential{}, s.undo(ctx, made.Handle, p.Name, err)
	}
	if made.Handle == r.Current.Handle {
		return strategy.Credential{}, errors.New("create: handle: the vendor gave the handle of the key in use, so the selector does not find the new key's own id")
	}
	made.Value = into(r.Current.Value, made.Value)
	return made, nil
}

// undo revokes a key that the vendor has made and Keyturn cannot use. If that works, nothing has changed.
func (s *session) undo(ctx context.Context, handle, name string, failure error) error {
	var err error
	switch {
	case !s.accepted:
		return failure
	case handle != "" && handle != s.request.Current.Handle:
		err = s.revoke(ctx, handle)
	case s.FindsByName():
		err = s.revokeNamed(ctx, name)
	default:
		err = failure
	}
	if err == nil && !s.FindsByName() {
		return fault.Refused.Errorf("%w; the key was revoked again", failure)
	}
	return fault.Unknown.Errorf("%w", failure) // so the next try looks for it by name once more
}

// into keeps the other keys of an object value, which applications read too.
func into(current, made secret.Value) secret.Value {
	if !current.IsObject() || !made.IsObject() {
		return made
	}
	for key, field := range made.Fields() {
		var err error
		if current, err = current.WithField(key, field); err != nil {
			return made // it is too large together, and the key must not be lost
		}
	}
	return current
}

// Verify gives a vendor some time to accept a key that it has just made.
func (v *vendor) Verify(ctx context.Context, r strategy.Request, c strategy.Credential) error {
	if v.Definition.Verify == nil {
		return fault.Unsupported.Errorf("the vendor's definition has no verify")
	}
	justMade := c.Handle != "" && c.Handle != r.Current.Handle && !r.Supplied
	for waited, pause := time.Duration(0), 100*time.Millisecond; ; waited, pause = waited+pause, min(2*pause, 2*time.Second) {
		s := v.session(r)
		s.values[definition.Value] = c.Value
		if s.set(definition.Handle, c.Handle); c.Handle == "" && v.VerifiesByHandle() {
			return fault.Unsupported.Errorf("verify: it uses ${handle}, and this key has none; give its handle")
		}
		_, err := s.call(ctx, "verify", v.Definition.Verify)
		if !fault.Is(err, fault.Refused) || !justMade || waited >= acceptWithin {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return err
		}
	}
}

// Identify finds no handle: only the vendor knows which of its keys a value is.
func (v *vendor) Identify(value secret.Value) (string, error) {
	keys := v.ValueKeys()
	if keys == nil && value.IsObject() {
		return "", fault.Invalid.Errorf("is an object, and this vendor's value is the key alone; put the key as text%.0w", strategy.ErrUnreadable)
	}
	for _, key := range keys {
		if _, has := value.Field(key); !has {
			return "", fault.Invalid.Errorf("must be an object with the keys %s%.0w", strings.Join(keys, ", "), strategy.ErrUnreadable)
		}
	}
	return "", nil
}

// SecretIn implements [strategy.Parser].
func (v *vendor) SecretIn(value secret.Value) (part secret.Value) {
	if v.ValueKeys() == nil {
		return value
	}
	for _, key := range v.secretKeys() {
		field, _ := value.Field(key)
		part, _ = part.WithField(key, field) // a missing key leaves no value
	}
	return part
}

// secretKeys are those of the value's keys that differ from one key to the next.
func (v *vendor) secretKeys() (keys []string) {
	for _, call := range v.Create {
		selectors, _ := secret.ParseValue(call.Value)
		for key, selector := range selectors.Fields() {
			if _, err := v.session(strategy.Request{}).expand(selector.RevealText()); err != nil || definition.IsSelector(selector.RevealText()) {
				keys = append(keys, key)
			}
		}
	}
	return keys
}

// CheckValue refuses a value in which a rotation would leave the old key behind.
func (v *vendor) CheckValue(current secret.Value) error {
	for _, own := range v.secretKeys() {
		part, _ := current.Field(own)
		for key, field := range current.Fields() {
			if !slices.Contains(v.ValueKeys(), key) && part.Len() > 8 && field.Contains(part) {
				return fault.Refused.Errorf("the key %.64q of the current value contains its %s, and would keep the old one; "+
					"remove that key, or have it made from the others with derived", key, own)
			}
		}
	}
	return nil
}

// Revoke also ends any other key of the same name: a create that timed out may have landed after its retry.
func (v *vendor) Revoke(ctx context.Context, r strategy.Request, handle string) error {
	s, err := v.asAdmin(ctx, r)
	if err != nil {
		return err
	}
	if name, unanswered := strings.CutPrefix(handle, byName); unanswered && ourName.MatchString(name) {
		if !v.FindsByName() {
			return fault.Refused.Errorf("the definition can no longer list keys by name")
		}
		return s.revokeNamed(ctx, name)
	}
	if v.FindsByName() {
		keys, _ := s.list(ctx) // the revocation itself does not depend on it
		if key := find(keys, handle); key != nil && ourName.MatchString(key.Name) {
			err = s.revokeAll(ctx, slices.DeleteFunc(slices.Clone(keys), func(other strategy.Key) bool { return other.Name != key.Name || other.Handle == handle }))
		}
	}
	return cmp.Or(s.revoke(ctx, handle), unsure(err))
}

func (s *session) revokeNamed(ctx context.Context, name string) error {
	keys, err := s.list(ctx)
	if err != nil {
		return err
	}
	return s.revokeAll(ctx, slices.DeleteFunc(keys, func(key strategy.Key) bool { return key.Name != name }))
}

func (s *session) revokeAll(ctx context.Context, keys []strategy.Key) error {
	for _, key := range keys {
		if key.Handle == s.request.Current.Handle {
			continue
		}
		if err := s.revoke(ctx, key.Handle); err != nil {
			return err
		}
	}
	return nil
}

// revoke takes "no such key" for a success only if the list agrees, since a wrong path gets a 404 too.
func (s *session) revoke(ctx context.Context, handle string) error {
	s.set(definition.Handle, handle)
	for i := range s.Definition.Revoke {
		answer, err := s.call(ctx, s.Definition.Revoke.Field("revoke", i), &s.Definition.Revoke[i])
		missing := answer.status == http.StatusNotFound || answer.status == http.StatusGone
		switch {
		case err == nil:
			continue
		case missing && s.List == nil:
			return nil
		case s.List != nil && (missing || answer.status == http.StatusBadRequest):
			keys, listErr := s.list(ctx)
			if listErr == nil && find(keys, handle) == nil {
				if missing {
					return nil
				}
				continue // an earlier try may have got this far, and left the later calls undone
			}
			err = fault.WithRetryAfter(fmt.Errorf("%w; %v", err, cmp.Or(listErr, errors.New("the list still shows the key"))), fault.RetryAfter(listErr)) //nolint:errorlint // the kind is the revocation's
		}
		if i > 0 {
			return unsure(err)
		}
		return err
	}
	return nil
}

// unsure is for a failure that follows a call which did change something.
func unsure(err error) error {
	if err == nil {
		return nil
	}
	return fault.Unknown.Errorf("%w", err)
}

func find(keys []strategy.Key, handle string) *strategy.Key {
	if i := slices.IndexFunc(keys, func(key strategy.Key) bool { return key.Handle == handle }); i >= 0 {
		return &keys[i]
	}
	return nil
}

// Keys implements [strategy.KeyLister].
func (v *vendor) Keys(ctx context.Context, r strategy.Request) ([]strategy.Key, error) {
	if v.List == nil {
		return nil, fault.Unsupported.Errorf("the vendor's definition has no list")
	}
	s, err := v.asAdmin(ctx, r)
	if err != nil {
		return nil, err
	}
	return s.list(ctx)
}

// CheckHandle implements [strategy.KeyLister]. Some values hold their own handle, such as a user's name.
func (v *vendor) CheckHandle(c strategy.Credential) error {
	for _, call := range v.Create {
		selectors, _ := secret.ParseValue(call.Value)
		for key, selector := range selectors.Fields() {
			if own, has := c.Value.Field(key); has && selector.RevealText() == call.Handle && own.RevealText() != c.Handle {
				return fault.Invalid.Errorf("the handle must be the value's %s, or another key would be revoked in its place", key)
			}
		}
	}
	return nil
}

// Uses implements [strategy.UseReporter].
func (v *vendor) Uses(ctx context.Context, r strategy.Request, handle string, replacedAt time.Time) ([]strategy.Use, error) {
	if v.List == nil || v.List.LastUsed == "" {
		return nil, nil
	}
	keys, err := v.Keys(ctx, r)
	key := find(keys, handle)
	switch {
	case key == nil:
		return nil, err
	case key.Unreadable != nil:
		return nil, key.Unreadable
	case key.LastUsed.After(replacedAt) && v.now().Sub(key.LastUsed) < cmp.Or(v.List.LastUsedLag.Std(), defaultLag):
		return []strategy.Use{{Name: "a caller of " + v.address.Host, At: key.LastUsed}}, nil
	}
	return nil, nil
}

// Check implements [strategy.Checker]. Only a rotation shows whether the admin may create and revoke.
func (v *vendor) Check(ctx context.Context, r strategy.Request) (warnings []string, err error) {
	warnings = v.Warnings()
	keys, listErr := v.Keys(ctx, r)
	switch {
	case v.List == nil:
		_, listErr = v.asAdmin(ctx, r)
		warnings = append(warnings, "the admin credential was not tried, as the definition has no list")
	case listErr != nil:
	case r.Current.Handle != "" && find(keys, r.Current.Handle) == nil:
		warnings = append(warnings, "the vendor's list does not show the current key's handle, so that key may be gone, or never be revoked")
	case v.MaxKeys > 0 && len(keys) >= v.MaxKeys:
		warnings = append(warnings, "the vendor has room for no more keys; a rotation can make room only by revoking one of this secret's own")
	}
	if !r.Current.Value.IsZero() && v.Definition.Verify != nil {
		if err := v.Verify(ctx, r, r.Current); err != nil {
			warnings = append(warnings, "the current key did not pass: "+err.Error())
		}
	}
	return warnings, errors.Join(listErr, v.checkLifetime(r))
}
