package vendorkey

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// trial is the life of one key, for the author of a definition.
type trial struct {
	*vendor
	*transcript
	request strategy.Request
	name    string
	// before has the keys that were there already, none of which is the trial's.
	before []strategy.Key
	made   strategy.Credential
	// verified and listed say what has shown that the key exists, and so can show that it is gone.
	verified, listed bool
}

// Try creates, verifies, lists and revokes one key with the strategy that these settings give, and
// tells each exchange, a line at a time and with secrets masked. A key that has been asked for is
// revoked even if ctx ends. If one may be left, the error says which.
func Try(ctx context.Context, client *egress.Client, given settings.Object, tell func(line string)) error {
	opened, err := Kind(client, time.Now).Open(given)
	if err != nil {
		return err
	}
	v := opened.(*vendor)
	for name := range v.references {
		return fault.Invalid.Errorf("inputs.%s: a try reads no secret, so give the credential itself", name)
	}
	t := &trial{vendor: v, request: strategy.Request{ID: rand.Text(), Path: "try", Generate: generateOnce}}
	t.name = keyName(t.request)
	t.transcript = &transcript{next: client.StoreHTTP().Transport, masks: masksFor(v, t.name), tell: tell}
	v.client = egress.Through(t.transcript) // each request still goes through the given client
	return t.run(ctx)
}

func generateOnce(_ context.Context, format secretpolicy.Fields) (secret.Value, error) {
	return format.Generate(rand.Reader, time.Now())
}

func (t *trial) run(ctx context.Context) error {
	candidate, err := t.Stage(ctx, t.request)
	if err == nil && t.List != nil {
		t.say("== list, before anything is made")
		t.before, err = t.Keys(ctx, t.request)
	}
	if err = cmp.Or(stopped(ctx), err); err != nil {
		t.flush()
		return fmt.Errorf("%w; no key was made", err)
	}
	toTheEnd := context.WithoutCancel(ctx) // an answer that is cut off would lose the handle
	t.say("== create %s", t.described())
	t.made, err = t.Apply(toTheEnd, t.request, candidate)
	t.masks.label(t.made.Handle, "the handle")
	t.masks.labelAll(t.SecretIn(t.made.Value), "the new key")
	if fault.Is(err, fault.Refused, fault.Unavailable, fault.Throttled) {
		t.flush()
		return fmt.Errorf("%w; no key is left", err)
	}
	if err == nil {
		err = t.use(ctx)
	}
	err = cmp.Or(stopped(ctx), err)
	left := t.end(toTheEnd)
	if t.flush(); err != nil && left == nil {
		return fmt.Errorf("%w; no key is left", err)
	}
	return errors.Join(err, left)
}

func stopped(ctx context.Context) error {
	if ctx.Err() != nil {
		return errors.New("the try was stopped")
	}
	return nil
}

// use goes on to the list after a failed verify, since the list tells how to revoke the key.
func (t *trial) use(ctx context.Context) (err error) {
	if find(t.before, t.made.Handle) != nil {
		t.made.Handle = ""
		return errors.New("create: handle: it finds the handle of a key that was there before, which is left alone")
	}
	if t.Definition.Verify != nil && ctx.Err() == nil {
		t.say("== verify")
		err = t.Verify(ctx, t.request, t.made)
		if t.verified = err == nil; t.verified {
			t.say("ok: the vendor accepts the new key")
		}
	}
	if t.List == nil || ctx.Err() != nil {
		return err
	}
	t.say("== list")
	keys, listErr := t.listUntil(ctx, true)
	switch key := find(keys, t.made.Handle); {
	case listErr != nil:
	case key == nil && t.listed:
		listErr = errors.New("list: it has the new key's name under another handle, so create.handle and list.handle do not select the same id")
	case key == nil:
		listErr = fmt.Errorf("list: it does not show the new key after %s", acceptWithin)
	case t.FindsByName() && key.Name != t.name:
		listErr = fmt.Errorf("list: name: %s does not find the name that create gave the key, so a lost key would not be found", t.List.Name)
	case key.Unreadable != nil:
		listErr = key.Unreadable
	case t.FindsByName():
		t.say("ok: the key is listed under its name")
	default:
		t.say("ok: the key is listed")
	}
	return errors.Join(err, listErr)
}

func (t *trial) isOurs(key strategy.Key) bool {
	return key.Handle == t.made.Handle || key.Name == t.name
}

// listUntil gives a vendor's list some time to show the key, or to stop showing it.
func (t *trial) listUntil(ctx context.Context, shown bool) ([]strategy.Key, error) {
	for waited, pause := time.Duration(0), time.Second; ; waited, pause = waited+pause, pause+time.Second {
		keys, err := t.Keys(ctx, t.request)
		has := slices.ContainsFunc(keys, t.isOurs)
		if t.listed = t.listed || has; err != nil || has == shown || waited >= acceptWithin {
			return keys, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// end revokes the key, and returns nil only if nothing suggests that it is left.
func (t *trial) end(ctx context.Context) error {
	t.say("== revoke")
	var keys []strategy.Key
	if t.List != nil {
		keys, _ = t.Keys(ctx, t.request) // the revocation does not depend on it
		t.listed, t.pending = t.listed || slices.ContainsFunc(keys, t.isOurs), nil
	}
	handle := t.made.Handle
	if t.FindsByName() && (handle == "" || find(keys, handle) == nil && slices.ContainsFunc(keys, t.isOurs)) {
		handle = byName + t.name
	}
	if handle == "" {
		return t.left(keys, errors.New("its handle is not known"))
	}
	if err := t.Revoke(ctx, t.request, handle); err != nil {
		return t.left(keys, err)
	}
	return t.confirm(ctx)
}

// confirm does not take a key's absence from a list as proof, unless that list has shown it.
func (t *trial) confirm(ctx context.Context) (err error) {
	t.say("== confirm that it is gone")
	var keys []strategy.Key
	if t.List != nil {
		if keys, err = t.listUntil(ctx, false); slices.ContainsFunc(keys, t.isOurs) {
			return t.left(keys, errors.New("revoke: it succeeded, and the list still shows the key"))
		}
	}
	unlisted, refused := t.listed && err == nil, false
	if t.verified {
		once := t.request
		once.Supplied = true // so that a refusal is not waited out
		refused = fault.Is(t.Verify(ctx, once, t.made), fault.Refused)
	}
	switch {
	case unlisted && t.verified && !refused:
		t.say("warning: the key has left the list, and verify does not refuse it: the vendor is slow to end a key, or verify passes without one")
	case unlisted || refused:
		t.say("ok: the key is gone")
	case t.made.Value.IsZero() && err == nil && len(t.added(keys)) == 0:
		t.say("note: the list has no new key; if the vendor carries out the request later, revoke %s there", t.described())
	default:
		return t.left(keys, cmp.Or(err, errors.New("neither list nor verify shows that it is gone")))
	}
	return nil
}

// added returns the handles that the list did not have before.
func (t *trial) added(keys []strategy.Key) (handles []string) {
	for _, key := range keys {
		if find(t.before, key.Handle) == nil {
			handles = append(handles, key.Handle)
		}
	}
	return handles
}

func (t *trial) described() string {
	if strings.Contains(string(settings.Encode(t.Create)), "${key_name") {
		return "the key named " + t.name
	}
	return "one key"
}

// left names a handle only if it cannot be the key itself, as it is when two selectors have changed places.
func (t *trial) left(keys []strategy.Key, cause error) error {
	which, handles := t.described(), t.added(keys)
	switch own := t.made.Handle; {
	case own != "" && strings.Contains(own, t.made.Value.RevealText()):
	case own != "" && (t.verified || t.Definition.Verify == nil && t.List == nil):
		which += ", with the handle " + own + ","
	case len(handles) > 0 && !slices.ContainsFunc(keys, func(key strategy.Key) bool { return key.Name == t.name }):
		which += ", among the list's new handles " + strings.Join(handles, ", ") + ","
	}
	return fmt.Errorf("%w\nA KEY MAY BE LEFT: %s was asked for at %s at %s; revoke it there", cause, which, t.address.Host, t.now().UTC().Format(time.RFC3339))
}
