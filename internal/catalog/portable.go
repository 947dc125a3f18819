package catalog

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"keyturn/internal/table"
)

// blankFor returns the record that belongs at a key, and whether it is an
// original. The others follow from originals, or belong to the one table.
func blankFor(key table.Key) (blank Record, original bool) {
	switch kind := kindOf(key); {
	case key == new(keyCheck).Key():
		return new(keyCheck), false
	case key == new(Pause).Key():
		return new(Pause), false
	case key == new(RestoreProgress).Key():
		return new(RestoreProgress), false
	case key == new(SigningKeys).Key():
		return new(SigningKeys), true
	case key.Group == new(issuerIndex).Key().Group:
		return new(issuerIndex), false
	case slices.Contains([]string{"calendar", "members", "slow-members", "blocked", "behind", "held"}, kind):
		return &Entry{key: key}, false
	case kind == "history", kind == "policy-history":
		return new(Rotation), false
	case kind == "trail":
		return new(Event), false
	case kind == "claims":
		return new(ownership), false
	case kind == "names":
		return new(reservedName), false
	default:
		return map[string]Record{
			"secrets": new(Secret), "graves": new(Secret), "versions": new(Version), "rotations": new(Rotation),
			"replays": new(Replay), "audit": new(Event), "outbox": new(Post), "deliveries": new(Delivery), "jobs": new(Job),
			"policies": new(Policy), "recipes": new(SecretPolicy), "connections": new(Connection), "tokens": new(Token),
			"webhooks": new(Webhook), "issuers": new(Issuer), "tenants": new(Tenant), "consumers": new(Consumer), "reports": new(Report),
		}[kind], true
	}
}

// IsOriginal is false for the items that a backup leaves out: those that a
// [Rebuild] makes again, and those that belong to the one table.
func IsOriginal(key table.Key) bool {
	_, original := blankFor(key)
	return original
}

// Decode returns the record in any item. It refuses a kind or a field that it
// does not know, as a copy would drop that, or leave it under the old key.
func Decode(item table.Item) (Record, error) {
	record, _ := blankFor(item.Key)
	if record == nil {
		return nil, fmt.Errorf("record %s %s is of an unknown kind; use a Keyturn as new as the one that wrote it", item.Group, item.Name)
	}
	if _, err := parse(item, record); err != nil {
		return nil, err
	}
	var known any
	known, _ = blankFor(item.Key)
	if _, isSecret := record.(*Secret); isSecret {
		known = new(secretFormat1) // which has the fields of both formats
	}
	strict := json.NewDecoder(bytes.NewReader(item.Data))
	strict.DisallowUnknownFields()
	if err := strict.Decode(known); err != nil {
		return nil, fmt.Errorf("record %s %s: %w; use a Keyturn as new as the one that wrote it", item.Group, item.Name, err)
	}
	return record, nil
}

// Encode returns the item that holds a record, with its timer and a new revision.
func Encode(r Record) (table.Item, error) { return encodeAt(r.Key(), r) }

func encodeAt(key table.Key, r Record) (table.Item, error) {
	w, err := entry{op: table.Put, key: key, record: r, derived: true}.write()
	return w.Item, err
}

// Rebuild makes a table's items from its original records. Listings, copies and
// claims then agree with the records, even if those were read at different times.
type Rebuild struct {
	owners map[table.Key]*ownership
	// Clashes lists the secrets that name a place which another one has claimed.
	Clashes []*Secret
}

// Items returns the record's own item, and those that follow from it alone.
func (b *Rebuild) Items(record Record) ([]table.Item, error) {
	places := map[table.Key]Record{record.Key(): record}
	add := func(r Record) { places[r.Key()] = r }
	var copies []table.Key
	var c Catalog
	switch r := record.(type) {
	case *Secret:
		for _, e := range r.entries() {
			add(e)
		}
	case *Rotation:
		copies = r.keys()
	case *Event:
		copies = r.keys()
	case *Policy:
		add(c.Policies(r.Tenant).reserve(r))
	case *SecretPolicy:
		add(c.SecretPolicies(r.Tenant).reserve(r))
	case *Webhook:
		add(c.Webhooks(r.Tenant).reserve(r))
	case *Issuer:
		add(c.Issuers(r.Tenant).reserve(r))
		add(indexOf(r))
	}
	for _, key := range copies {
		places[key] = record
	}
	return encodeAll(places)
}

func (s Collection[T, P]) reserve(record P) *reservedName {
	return &reservedName{Meta{Tenant: s.tenant}, s.prefix, record.named().Name}
}

// Claim gives a secret the places that it names, unless an earlier one has them.
func (b *Rebuild) Claim(s *Secret) {
	if b.owners == nil {
		b.owners = map[table.Key]*ownership{}
	}
	clashed := false
	for _, claim := range s.Claims {
		blank := &ownership{Meta{Tenant: s.Tenant}, claim.Resource, map[string]Ref{}}
		if b.owners[blank.Key()] == nil {
			b.owners[blank.Key()] = blank
		}
		clashed = b.owners[blank.Key()].transfer(s) != nil || clashed
	}
	if clashed {
		b.Clashes = append(b.Clashes, s)
	}
}

// Claims returns the items that follow from all the secrets together.
func (b *Rebuild) Claims() ([]table.Item, error) { return encodeAll(b.owners) }

func encodeAll[R Record](places map[table.Key]R) (items []table.Item, err error) {
	items = make([]table.Item, len(places))
	for i, key := range slices.Collect(maps.Keys(places)) {
		if items[i], err = encodeAt(key, places[key]); err != nil {
			return nil, err
		}
	}
	return items, nil
}

// IsAt reports whether a record was read at this revision.
func IsAt(r Record, rev table.Rev) bool { return r.meta().rev == rev }
