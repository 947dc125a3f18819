package catalog

import (
	"context"
	"strings"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/table"
)

// Named is the part that a tenant's policies, tokens and the like share.
type Named struct {
	Meta
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	CreatedAt time.Time `json:"created_at"`
}

func (n *Named) named() *Named { return n }

func (n *Named) keyOn(collection string) table.Key {
	return table.Key{Group: group(n.Tenant, collection), Name: n.ID}
}

type namedPointer[T any] interface {
	pointer[T]
	named() *Named
}

// Collection is one tenant's records of one kind.
type Collection[T any, P namedPointer[T]] struct {
	catalog *Catalog
	tenant  string
	noun    string // for messages, and in the types of its events
	prefix  string // of its ids
	unique  bool   // no two have one name
}

func (s Collection[T, P]) fresh() *T {
	record := s.blank(s.catalog.NewID(s.prefix))
	record.named().CreatedAt = s.catalog.Now()
	return record
}

func (s Collection[T, P]) blank(id string) P {
	record := P(new(T))
	record.named().Tenant, record.named().ID = s.tenant, id
	return record
}

// Get returns one record.
func (s Collection[T, P]) Get(ctx context.Context, id string) (*T, error) {
	return get[T, P](ctx, s.catalog, s.blank(id).Key(), s.noun)
}

func (s Collection[T, P]) getOrNew(ctx context.Context, id string) (*T, error) {
	if id == "" {
		return s.fresh(), nil
	}
	return s.Get(ctx, id)
}

// Save edits a record, or a new one if id is "", and commits it with its audit
// event. edit may be called again if someone else gets in first.
func (s Collection[T, P]) Save(ctx context.Context, by Actor, id string, edit func(*Change, *T) error) (*T, error) {
	return s.commit(ctx, by, func() (*T, error) { return s.getOrNew(ctx, id) }, edit, s.put)
}

// DryRun is Save up to its commit.
func (s Collection[T, P]) DryRun(ctx context.Context, by Actor, id string, edit func(*Change, *T) error) (*T, error) {
	ch := s.catalog.Change()
	record, err := s.getOrNew(ctx, id)
	if err == nil {
		err = edit(ch, record)
	}
	if err != nil {
		return nil, err
	}
	return record, s.put(ctx, ch, by, record)
}

// SaveAs is Save for records whose ids the user chooses: it makes one that is missing.
func (s Collection[T, P]) SaveAs(ctx context.Context, by Actor, id string, edit func(*Change, *T) error) (*T, error) {
	load := func() (*T, error) {
		record, err := Optional(s.Get(ctx, id))
		if record == nil && err == nil {
			record = s.fresh()
			P(record).named().ID = id
		}
		return record, err
	}
	return s.commit(ctx, by, load, edit, s.put)
}

// Remove deletes a record, with its audit event, unless check refuses. It may be nil.
func (s Collection[T, P]) Remove(ctx context.Context, by Actor, id string, check func(*Change, *T) error) error {
	_, err := s.commit(ctx, by, func() (*T, error) { return s.Get(ctx, id) }, check, s.delete)
	return err
}

func (s Collection[T, P]) commit(ctx context.Context, by Actor, load func() (*T, error), edit func(*Change, *T) error,
	write func(context.Context, *Change, Actor, *T) error,
) (record *T, err error) {
	err = Retry(ctx, func() error {
		ch := s.catalog.Change()
		if record, err = load(); err == nil && edit != nil {
			err = edit(ch, record)
		}
		if err == nil {
			err = write(ctx, ch, by, record)
		}
		if err != nil {
			return err
		}
		return ch.Commit(ctx)
	})
	return record, err
}

// List returns a page of the records, by id.
func (s Collection[T, P]) List(ctx context.Context, l Listing[T]) (Page[T], error) {
	return list[T, P](ctx, s.catalog, table.Query{Group: s.blank("").Key().Group}, l)
}

// All returns every record, for the kinds of which a tenant has few.
func (s Collection[T, P]) All(ctx context.Context) ([]*T, error) {
	var all []*T
	for l := (Listing[T]{Limit: 100}); ; {
		page, err := s.List(ctx, l)
		if all = append(all, page.Items...); err != nil || page.Next == "" {
			return all, err
		}
		l.After = page.Next
	}
}

// put adds the record and its audit event to a change, unless it is unaltered.
func (s Collection[T, P]) put(ctx context.Context, ch *Change, by Actor, record *T) error {
	p := P(record)
	if !Alters(p) {
		return nil
	}
	verb, oldName := "created", ""
	if m := p.meta(); !m.IsNew() {
		var was reservedName
		if err := decode(table.Item{Key: p.Key(), Data: m.stored}, &was); err != nil {
			return err
		}
		verb, oldName = "updated", was.Name
	}
	ch.Put(p)
	s.record(ch, by, verb, p)
	return s.rename(ctx, ch, oldName, p.named().Name)
}

func (s Collection[T, P]) delete(ctx context.Context, ch *Change, by Actor, record *T) error {
	p := P(record)
	ch.Delete(p)
	s.record(ch, by, "deleted", p)
	return s.rename(ctx, ch, p.named().Name, "")
}

func (s Collection[T, P]) record(ch *Change, by Actor, verb string, record P) {
	by.Tenant = s.tenant
	kind := EventType(strings.ReplaceAll(s.noun, " ", "_") + "." + verb)
	ch.Record(Event{Type: kind, Actor: by, Detail: Detail{Subject: record.named().ID}})
}

// reservedName reserves a name in a collection.
type reservedName struct {
	Meta
	Collection string `json:"shelf"`
	Name       string `json:"name"`
}

func (n *reservedName) Key() table.Key {
	return table.Key{Group: group(n.Tenant, "names", n.Collection), Name: n.Name}
}

func (s Collection[T, P]) rename(ctx context.Context, ch *Change, from, to string) error {
	if !s.unique || from == to {
		return nil
	}
	reserved := func(name string) *reservedName { return &reservedName{Meta{Tenant: s.tenant}, s.prefix, name} }
	if from != "" {
		ch.derive(table.Delete, reserved(from).Key(), nil)
	}
	if to == "" {
		return nil
	}
	taken, err := Optional(get[reservedName](ctx, s.catalog, reserved(to).Key(), "name"))
	if taken != nil && err == nil {
		err = fault.Conflict.Errorf("name: there is already a %s named %q; choose another name", s.noun, to)
	}
	ch.Put(reserved(to))
	return err
}
