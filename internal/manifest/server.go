package manifest

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"golang.org/x/sync/errgroup"

	"keyturn/internal/client"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

const (
	// atOnce is how many calls are in flight. Each takes a Lambda instance, and a new
	// AWS account may run ten at once, the rotators among them.
	atOnce = 4
	// fewSecrets are quicker to ask for one by one than to find in a tenant's listing.
	fewSecrets = 50
)

// section is a kind of thing that has a name, as a secret has a path.
type section struct{ name, noun, route string }

// sections are in an order in which each needs only those before it.
func sections() []section {
	return []section{
		{stores, "store", "/v1/stores"},
		{secretPolicies, "secret policy", "/v1/secret-policies"},
		{webhooks, "webhook", "/v1/webhooks"},
		{rotationPolicies, "rotation policy", "/v1/rotation/policies"},
		{issuers, "issuer", "/v1/issuers"},
	}
}

// link is a field that holds a name in a manifest, and an id in the API.
type link struct{ field, idField, section, noun, idPrefix string }

func links() []link {
	return []link{
		{"rotation_policy", "rotation_policy_id", rotationPolicies, "rotation policy", "pol_"},
		{"secret_policy", "secret_policy_id", secretPolicies, "secret policy", "spol_"},
		{"webhooks", "webhook_ids", webhooks, "webhook", ""},
	}
}

// namesIn returns the one name, or the several, in a link's field.
func (l link) namesIn(entry *node) []*node {
	if n := entry.get(l.field); n != nil && n.kind == text {
		return []*node{n}
	}
	return entry.get(l.field).all()
}

// thing is one that the server has.
type thing struct {
	id    string
	entry *node
	// given marks a store that comes from the server's environment.
	given bool
}

// server is what Keyturn has now, in a manifest's words.
type server struct {
	*client.Client
	format *shape
	things map[string]map[string]thing
	names  map[string]string // by id
	// hidden holds the sections that the token may not list.
	hidden  map[string]bool
	secrets map[secret.Path]wire.Description
	// refusals says why a path can be neither described nor made.
	refusals map[secret.Path]error
}

func newServer(c *client.Client, kinds settings.Kinds) *server {
	return &server{c, format(kinds), map[string]map[string]thing{}, map[string]string{}, map[string]bool{},
		map[secret.Path]wire.Description{}, map[secret.Path]error{}}
}

// load lists a section. A token for one prefix may not, which fails only if it is needed.
func (s *server) load(ctx context.Context, of section, needed bool) error {
	s.things[of.name] = map[string]thing{}
	items, err := client.All[json.RawMessage](ctx, s.Client, of.route)
	if client.StatusOf(err) == http.StatusForbidden && !needed {
		s.hidden[of.name] = true
		return nil
	} else if err != nil {
		return fmt.Errorf("%s: %w", of.name, err)
	}
	for _, item := range items {
		n, err := parseJSON(string(item))
		if err != nil {
			return fmt.Errorf("%s: the server's answer: %w", of.name, err)
		}
		name := n.get("name").str()
		t := thing{id: n.get("id").str(), given: n.get("from_environment") != nil}
		if n.remove("name", "from_environment"); n.get("grace_is_default").str() == "true" {
			n.remove("grace_period")
		}
		t.entry = s.asEntry(n, of.name)
		s.things[of.name][name], s.names[t.id] = t, name
	}
	return nil
}

// asEntry turns the API's view of something into the entry that would ask for it.
func (s *server) asEntry(view *node, section string) *node {
	for _, l := range links() {
		view.add(l.field, s.namesFor(view.get(l.idField)))
	}
	form := named(s.format.fields, section).each
	fields, _ := form.fieldsFor(view)
	if section != stores { // all of whose members are settings, even those that we do not know
		view.children = slices.DeleteFunc(view.children, func(n *node) bool { return named(fields, n.name) == nil })
	}
	(&checker{literal: true}).check(view, form) // for its spelling: what the server has is not ours to refuse
	settle(view)
	return view
}

func (s *server) namesFor(ids *node) *node {
	switch {
	case ids == nil || ids.kind == null:
		return nil
	case ids.kind == text:
		return textNode(cmp.Or(s.names[ids.text], ids.text))
	}
	names := &node{kind: list}
	for _, id := range ids.strs() {
		if name, exists := s.names[id]; exists { // a deleted webhook stays in its policies
			names.add("", textNode(name))
		}
	}
	return names
}

// idsFor is the reverse of namesFor, for names that have been checked.
func (s *server) idsFor(l link, entry *node) *node {
	ids := &node{kind: list}
	for _, name := range l.namesIn(entry) {
		ids.add("", textNode(cmp.Or(s.things[l.section][name.text].id, name.text)))
	}
	switch n := entry.get(l.field); {
	case n == nil:
		return nil
	case n.kind == text:
		return ids.children[0]
	}
	return ids
}

// entryOf returns nil for a secret that the server lacks.
func (s *server) entryOf(path secret.Path) (*node, error) {
	d, exists := s.secrets[path]
	if !exists {
		return nil, nil
	}
	view, err := parseJSON(string(settings.Encode(d)))
	if err != nil {
		return nil, fmt.Errorf("the server's description of %s: %w", path, err)
	}
	if s.isTemplate(path) {
		view.add("template", textNode(secret.Mask))
	}
	return s.asEntry(view, secrets), nil
}

func (s *server) list(ctx context.Context, prefix secret.Path) error {
	all, err := client.All[wire.Description](ctx, s.Client, "/v1/secrets?prefix="+url.QueryEscape(string(prefix)))
	for _, d := range all {
		s.secrets[d.Path] = d
	}
	return err
}

// describe looks secrets up. Only asking for one by itself tells a free path from
// one that is deleted, or out of the token's reach.
func (s *server) describe(ctx context.Context, paths []secret.Path) error {
	if len(paths) > fewSecrets {
		if err := s.list(ctx, commonPrefix(paths)); err != nil && client.StatusOf(err) != http.StatusForbidden {
			return err
		}
	}
	paths = slices.DeleteFunc(slices.Clone(paths), func(path secret.Path) bool { return s.secrets[path].Path != "" })
	found, refusals := make([]wire.Description, len(paths)), make([]error, len(paths))
	err := forEach(ctx, len(paths), func(ctx context.Context, i int) error {
		switch err := s.Do(ctx, http.MethodGet, "/v1/status/"+string(paths[i]), nil, &found[i]); client.StatusOf(err) {
		case http.StatusNotFound:
			if client.RemedyOf(err) == fault.Undelete {
				refusals[i] = err
			}
		case http.StatusForbidden:
			refusals[i] = err
		default:
			return err
		}
		return nil
	})
	for i, path := range paths {
		if s.refusals[path] = refusals[i]; found[i].Path != "" {
			s.secrets[path] = found[i]
		}
	}
	return err
}

func commonPrefix(paths []secret.Path) secret.Path {
	prefix := paths[0]
	for _, path := range paths {
		for !path.Under(prefix) {
			prefix = prefix.Dir()
		}
	}
	return prefix
}

// read returns a secret's current value, which is an audited read.
func (s *server) read(ctx context.Context, path secret.Path) (secret.Value, error) {
	var current wire.Version
	if err := s.Do(ctx, http.MethodGet, "/v1/secrets/"+string(path), nil, &current); err != nil {
		return secret.Value{}, err
	}
	return secret.ParseValue(current.Data)
}

// forEach calls f side by side, and starts no more calls once one has failed.
func forEach(ctx context.Context, n int, f func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i := range n {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return f(ctx, i)
		})
	}
	return group.Wait()
}
