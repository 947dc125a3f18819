package stores

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/wire"
)

// Place is a location in a store that a caller has named by its URI.
type Place struct {
	// Owner is the secret that it belongs to, or "".
	Owner secret.Path

	uri      store.URI
	location *store.Location
	// owned is the part that Owner has: all of uri, or the document that it is a field of.
	owned catalog.Claim
}

// URI returns the canonical form of the URI.
func (p Place) URI() string { return p.uri.String() }

// FindPlace checks a URI against the tenant's connections. It calls no store.
func (svc *Service) FindPlace(ctx context.Context, tenant, text string) (p Place, err error) {
	if p.uri, err = store.ParseURI(text); err != nil {
		return p, err
	}
	if p.location, err = svc.engine.Locate(ctx, tenant, text); err != nil {
		return p, err
	}
	owners, err := svc.catalog.Owners(ctx, tenant, rotation.ClaimOn(p.uri))
	if fields := slices.Sorted(maps.Keys(owners)); len(fields) > 0 {
		p.Owner, p.owned = owners[fields[0]].Path, catalog.Claim{Resource: p.uri.Resource(), Field: fields[0]}
	}
	return p, err
}

// RotatePlace puts a value in a place, and returns once it is there. Where the place
// belongs to a secret, that is a rotation of the secret.
func (svc *Service) RotatePlace(ctx context.Context, by catalog.Actor, p Place, v secret.Value, idempotencyKey string) (catalog.Receipt, error) {
	switch {
	case p.Owner == "" && p.uri.Field == "" && !v.IsObject():
		return catalog.Receipt{}, errNoObject
	case p.Owner == "":
		return svc.writePlace(ctx, by, p, v)
	case p.uri.Field == "" && p.owned.Field != "" && !v.IsObject():
		return catalog.Receipt{}, errNoObject
	case p.uri.Field == "" && p.owned.Field != "":
		return catalog.Receipt{}, fault.Conflict.Errorf("uri: its field %q belongs to the secret %q; write one #field at a time", p.owned.Field, p.Owner)
	default:
		return svc.rotateOwner(ctx, by, p, v, idempotencyKey)
	}
}

var errNoObject = fault.Invalid.Errorf("value: must be a JSON object, as the URI has no #field")

// writePlace cannot commit the write together with its event, so it records the
// request first. No write is then without a trace, whenever the process dies.
func (svc *Service) writePlace(ctx context.Context, by catalog.Actor, p Place, v secret.Value) (catalog.Receipt, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*rotation.Patience)
	defer cancel()
	detail := catalog.Detail{URI: p.uri.String()}
	if err := svc.catalog.Record(ctx, catalog.Event{Type: catalog.RotationRequested, Actor: by, Detail: detail}); err != nil {
		return catalog.Receipt{}, err
	}
	callCtx, cancel := context.WithTimeout(ctx, 4*rotation.Patience)
	defer cancel()
	versions, failure := p.location.Write(callCtx, v, svc.engine.NewCallID())
	receipt := catalog.NewReceipt(detail.URI, versions.OldVersion, versions.NewVersion)
	kind := catalog.SecretRotated
	if detail.KVVersion = receipt.New; failure != nil {
		kind, detail.Error = catalog.StoreFailed, failure.Error()
	}
	if err := svc.catalog.Record(ctx, catalog.Event{Type: kind, Actor: by, Detail: detail}); err != nil {
		return receipt, err
	}
	switch {
	case failure == nil:
		return receipt, nil
	case fault.Is(failure, fault.Invalid, fault.TooLarge):
		return receipt, fault.Invalid.Errorf("value: %w", failure)
	default:
		return receipt, fault.Upstream.Errorf("the write failed: %w", failure)
	}
}

func (svc *Service) rotateOwner(ctx context.Context, by catalog.Actor, p Place, v secret.Value, idempotencyKey string) (catalog.Receipt, error) {
	var uri, id string
	d, err := svc.engine.Edit(ctx, svc.secrets.At(by.Tenant, p.Owner), func(d *rotation.Draft) (err error) {
		if uri = storeAt(d.Secret, p.owned); uri == "" {
			return fault.Conflict.Errorf("uri: the secret %q has just given it up; try again", p.Owner)
		}
		id, err = d.Change.Once(ctx, by, idempotencyKey, fmt.Appendf(nil, "uri %q %q", p.uri, v.Reveal()), func() (string, error) {
			whole, err := svc.valueWith(ctx, d, uri, p, v)
			if err != nil {
				return "", err
			}
			if err := d.Rotate(ctx, catalog.ByURI, by, rotation.Request{Supplied: rotation.Supplied{Value: whole, Field: "value"}}); err != nil {
				return "", err
			}
			d.Secret.Pending.URI = uri
			d.Hurry()
			return d.Secret.Latest, nil
		})
		return err
	})
	if fault.Is(err, fault.NotFound) {
		err = fault.Conflict.Errorf("uri: it belongs to a secret, and %w", err)
	}
	if err != nil {
		return catalog.Receipt{}, err
	}
	r, err := svc.secrets.AwaitRotation(ctx, d, id)
	if err != nil {
		return catalog.Receipt{}, err
	}
	if r.Status != catalog.StatusSuccess {
		return catalog.Receipt{}, fault.Upstream.Errorf("the write is not done: %s; the rotation %s is %s, and keeps the value", cmp.Or(r.Error, "a store is slow"), r.ID, r.Status)
	}
	receipt, _ := r.ReceiptFor(uri)
	return receipt, nil
}

// storeAt returns a secret's URI for one of its claims, or "".
func storeAt(s *catalog.Secret, claim catalog.Claim) string {
	for _, text := range s.Stores {
		if uri, err := store.ParseURI(text); err == nil && rotation.ClaimOn(uri) == claim {
			return text
		}
	}
	return ""
}

// valueWith returns the secret's value once the place holds v. uri is the secret's own for that place.
func (svc *Service) valueWith(ctx context.Context, d *rotation.Draft, uri string, p Place, v secret.Value) (secret.Value, error) {
	own, _ := store.ParseURI(uri) // storeAt has parsed it
	key, within := own.Key(), p.owned.Field != p.uri.Field
	changes := key // the key of the secret's value that the place holds, if it is one
	if key == "" && within {
		changes = p.uri.Field
	}
	switch named := p.uri.Key(); {
	case slices.Contains(d.Secret.Derived.Keys(), changes):
		return v, fault.Conflict.Errorf("uri: it holds the key %q of the secret %q, which is derived; write the keys that it is made from", changes, d.Secret.Path)
	case named != "" && named != key:
		return v, fault.Conflict.Errorf("uri: it belongs to the secret %q, which names it as %s; leave ?key= out", d.Secret.Path, uri)
	case named != "" && v.IsObject():
		var err error
		if v, err = p.uri.Part(v); err != nil {
			return v, fmt.Errorf("value: %w", err)
		}
	case key == "" && p.uri.Field == "" && !v.IsObject():
		return v, errNoObject
	case key == "" && !within:
		return v, nil
	}
	current, err := d.Current(ctx)
	if err = cmp.Or(err, d.Held()); err != nil {
		return v, err
	}
	if current.IsZero() && d.Secret.Pending != nil {
		return v, fault.Conflict.Errorf("uri: the first value of the secret %q is still on its way, and one field "+
			"would replace all of it; wait for it, cancel it, or send the whole object", d.Secret.Path)
	}
	if within {
		if err := svc.checkInSync(ctx, d, uri, current); err != nil {
			return v, err
		}
		held, _ := own.Part(current) // none, if the secret has no value yet
		v, err = held.WithField(p.uri.Field, v)
	}
	if key != "" && err == nil {
		v, err = current.WithField(key, v)
	}
	if err != nil {
		return v, fmt.Errorf("uri: it is a field of the secret %q: %w", d.Secret.Path, err)
	}
	return v, nil
}

// checkInSync refuses to write a whole document for the sake of one field, if someone else has changed its other fields.
func (svc *Service) checkInSync(ctx context.Context, d *rotation.Draft, uri string, current secret.Value) error {
	if d.Secret.Pending != nil || d.Secret.CatchUp != nil {
		return nil // any difference is our own
	}
	ctx, cancel := context.WithTimeout(ctx, rotation.Patience)
	defer cancel()
	switch state, why := svc.stateOf(ctx, d.Secret.Tenant, uri, current); state {
	case wire.Unreadable:
		return fault.Upstream.Errorf("the write failed: %s", why)
	case wire.Differs:
		return fault.Conflict.Errorf("uri: the store no longer holds the value of the secret %q, "+
			"so its other keys would be lost; send the whole object, or repair the drift", d.Secret.Path)
	}
	return nil
}
