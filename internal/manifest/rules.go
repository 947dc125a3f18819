package manifest

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
	"keyturn/internal/settings"
	"keyturn/internal/store"
)

// The server has the last word on all of these. They are judged here too, so that
// it does not refuse the tenth entry after it has taken nine.

func (p *planner) checkMasks(d *difference) {
	for _, mask := range d.orphans {
		if mask.shape.is(templated) {
			p.add(mask, "the mask keeps a stored template, and this server has none here: write its text, which keyturn export --templates gives")
			continue
		}
		p.add(mask, "the mask keeps a stored credential, and this server has none here: write {$env: NAME}, {$file: PATH} or {$secret: PATH}")
	}
}

func (p *planner) checkStore(entry *node, have thing, masks []*node) {
	if have.given {
		p.addName(entry, "comes from the server's environment: change it there, and remove it here")
	}
	if len(masks) == 0 {
		return
	}
	want, _ := settings.Parse(entry.reveal()) // the server refuses one that is too large
	stored, _ := settings.Parse(have.entry.reveal())
	kind, _ := settings.Find(p.file.kinds.Stores, want.Text("scheme"))
	for _, mask := range masks {
		changed := kind.Settings.Outgrown(mask.name, want, stored)
		if kind.Name != stored.Text("scheme") {
			changed = "scheme"
		}
		if changed != "" {
			p.add(mask, "%s has changed, so give the credential itself and not the mask", changed)
		}
	}
}

func (p *planner) checkSecretPolicy(entry *node) {
	var fields secretpolicy.Fields
	_ = json.Unmarshal(entry.get("fields").reveal(), &fields) // it has this shape
	for i, field := range entry.get("fields").all() {
		if field.get("config").get("value").str() == secret.Mask { // only the server can judge the real one
			fields[i].Config = json.RawMessage(`{"value":"kept"}`)
		}
	}
	if err := fields.Validate(); err != nil {
		p.relay(entry, err)
	}
}

func (p *planner) checkPolicy(entry *node) {
	var schedule secret.Schedule
	_ = json.Unmarshal(entry.reveal(), &schedule) // its fields have been checked
	if err := schedule.Validate(time.Second); err != nil {
		p.relay(entry, err)
	}
	if n := entry.get("warn_before"); len(n.all()) > 10 || slices.Contains(n.strs(), "0s") {
		p.add(n, "must be up to 10 durations, each longer than 0s")
	}
	if n := entry.get("max_attempts"); n != nil {
		if attempts, _ := json.Number(n.text).Int64(); attempts < 1 || attempts > 1000 {
			p.add(n, "must be from 1 to 1000")
		}
	}
	if n := entry.get("retry_backoff"); n != nil {
		if wait, _ := secret.ParseDuration(n.text); wait.Std() < 10*time.Millisecond || wait.Std() > 24*time.Hour {
			p.add(n, "must be from 10ms to 24h")
		}
	}
}

func (p *planner) checkIssuer(entry *node) {
	if entry.get("jwks") != nil && entry.get("jwks_url") != nil {
		p.addName(entry.get("jwks"), "give it or jwks_url, and not both")
	}
	narrows := func(pattern string) bool { return strings.Trim(pattern, "*") != "" }
	for _, rule := range entry.get("rules").all() {
		if claims := rule.get("claims"); !slices.ContainsFunc(claims.strs(), narrows) {
			p.add(claims, `must pin a claim, such as {repository_id: "456789"}, or all of the issuer's users would get in`)
		}
	}
}

const (
	maxStores        = 10
	maxMetadataBytes = 8 << 10
)

func (p *planner) checkSecret(d *draft) {
	entry, now := d.entry, p.server.secrets[d.path]
	if n := entry.get("stores"); len(n.all()) > maxStores {
		p.add(n, "there are %d, and the limit is %d for one secret", len(n.children), maxStores)
	}
	if n := entry.get("metadata"); len(n.reveal()) > maxMetadataBytes {
		p.add(n, "is too large: the limit is 8 KiB")
	}
	if handle := entry.get("initial").get("handle"); handle != nil && d.value() == nil {
		p.add(handle, "there is no value for it to name: give one beside it")
	}
	stored := slices.ContainsFunc(entry.children, func(n *node) bool { return n.name != "source" && n.name != "metadata" })
	switch source := entry.get("source"); {
	case source == nil && d.partial && now.Source != nil:
		p.addName(entry, "%s has a source, and so no value of its own: delete it first, or use another name", d.path)
	case source == nil:
	case stored:
		p.addName(source, "nothing is stored for a source, so it goes with no initial value, strategy, stores or policy")
	case d.version > 0:
		p.addName(source, "%s has a stored value, which a source would hide: use another path, or delete it first", d.path)
	}
}

// checkPlaces judges the store URIs that change: that a connection allows each,
// and that no other secret has it.
func (p *planner) checkPlaces(ctx context.Context, drafts []*draft) error {
	moves := func(d *draft) bool { return d.touches("stores") }
	if !slices.ContainsFunc(drafts, moves) {
		return nil
	}
	if err := p.server.list(ctx, ""); err != nil {
		return err
	}
	taken := places{}
	for path, now := range p.server.secrets {
		if w := p.declared[path]; w == nil || w.partial {
			taken.claimAll(path, now.Stores)
		}
	}
	for _, d := range drafts {
		if !moves(d) {
			taken.claimAll(d.path, d.entry.get("stores").strs())
		}
	}
	for _, d := range slices.DeleteFunc(slices.Clone(drafts), func(d *draft) bool { return !moves(d) }) {
		for _, n := range d.entry.get("stores").all() {
			uri, _ := store.ParseURI(n.text) // it has been tidied
			if owner := taken.claim(d.path, uri); owner != "" {
				p.add(n, "this place already belongs to %s", owner)
			} else if !p.server.hidden[stores] && !p.allowed(uri) {
				p.add(n, "no %s connection allows this path: add one under stores, or add to its allowed", uri.Scheme)
			}
		}
	}
	return nil
}

func (p *planner) allowed(uri store.URI) bool {
	connections := p.file.root.get(stores).byName()
	for name, t := range p.server.things[stores] {
		if connections[name] == nil {
			connections[name] = t.entry
		}
	}
	covers := func(prefix *node) bool {
		unresolved := prefix.kind != text // which has been reported
		return unresolved || prefix.text == "/" || strings.HasPrefix(uri.Path+"/", strings.TrimSuffix(prefix.text, "/")+"/")
	}
	for _, c := range connections {
		if c.get("scheme").str() == uri.Scheme && slices.ContainsFunc(c.get("allowed").all(), covers) {
			return true
		}
	}
	return false
}

// places holds the owners of each document's fields. The field "" is all of it.
type places map[string]map[string]secret.Path

// claim returns the owner of a place that overlaps, or takes this one.
func (ps places) claim(path secret.Path, uri store.URI) (owner secret.Path) {
	fields := ps[uri.Resource()]
	for field, owner := range fields {
		if field == "" || uri.Field == "" || field == uri.Field {
			return owner
		}
	}
	if fields == nil {
		fields = map[string]secret.Path{}
		ps[uri.Resource()] = fields
	}
	fields[uri.Field] = path
	return ""
}

func (ps places) claimAll(path secret.Path, uris []string) {
	for _, text := range uris {
		if uri, err := store.ParseURI(text); err == nil {
			ps.claim(path, uri)
		}
	}
}
