package manifest

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
)

// templateWriter builds a template from another format's text and references.
type templateWriter struct {
	// plain is the text since the last reference.
	plain strings.Builder
	done  strings.Builder
}

func (w *templateWriter) refer(ref template.Ref) error {
	if strings.HasSuffix(w.plain.String(), "$") {
		return errors.New("a template cannot have a $ straight before a reference: move the $ into the value that it names")
	}
	w.done.WriteString(template.Quote(w.plain.String()) + ref.String())
	w.plain.Reset()
	return nil
}

func (w *templateWriter) String() string { return w.done.String() + template.Quote(w.plain.String()) }

func tidyTemplate(text string) (string, error) {
	if text == "" {
		return "", errors.New("is empty: give a text, or remove the field")
	}
	_, err := template.Parse(text)
	return text, err
}

func tidyDerived(text string) (string, error) {
	t, err := template.Parse(text)
	if slices.ContainsFunc(t.Refs(), func(ref template.Ref) bool { return ref.Name != "" }) {
		err = errors.New("can use only the value's own keys, as in ${#password}; a template can name other secrets")
	}
	return text, err
}

// readInputs finds the secrets that a template names.
func (p *planner) readInputs(d *draft) {
	n := d.entry.get("template")
	if n == nil {
		return
	}
	if d.version > 0 {
		p.addName(n, "%s has a stored value, which a template would hide: use another path, or delete it permanently first", d.path)
	}
	for _, other := range d.entry.children {
		if other != n && other.name != "metadata" {
			p.addName(other, "does not go with a template, which is worked out from other secrets")
		}
	}
	t, _ := template.Parse(n.text) // it has been checked
	for _, ref := range t.Refs() {
		if path, err := ref.Path(d.path.Dir()); err != nil {
			p.add(n, "%v", err)
		} else if !slices.Contains(d.inputs, path) {
			d.inputs = append(d.inputs, path)
		}
	}
}

// yields reports whether a secret of a .env file stays as it is, because one of the
// two is a template and the other a stored value. It says so in a note.
func (d *draft) yields() bool {
	switch wants, has := d.entry.get("template") != nil, d.have.get("template") != nil; {
	case d.onConflict != mention:
		return false
	case wants && d.version > 0:
		d.notes = append(d.notes, "it has a stored value, which stays; to make it a template, delete it permanently first")
	case has && !wants:
		d.notes = append(d.notes, "it is a template, which stays; --overwrite replaces it")
	default:
		return false
	}
	return true
}

// compareTemplate reads the sealed text. A token that may not do so sends the file's again.
func (p *planner) compareTemplate(ctx context.Context, d *draft) error {
	want := d.entry.get("template")
	if want == nil || !d.unknown {
		return nil
	}
	have, err := p.server.templateText(ctx, d.path)
	switch {
	case client.StatusOf(err) == http.StatusForbidden && d.onConflict != mention:
		return nil
	case err != nil:
		return err
	case have == want.text:
	case d.onConflict == mention:
		d.notes = append(d.notes, "it has another template, which stays; --overwrite replaces it")
	default:
		d.changes = append(d.changes, Change{"template", sealedText, "(another, sealed)"})
	}
	d.unknown = false
	return nil
}

func (s *server) isTemplate(path secret.Path) bool {
	return s.secrets[path].EffectiveStrategy == "template"
}

// templateText is an audited read, as the text may hold a password.
func (s *server) templateText(ctx context.Context, path secret.Path) (string, error) {
	var answer struct{ Data string }
	err := s.Do(ctx, http.MethodGet, "/v1/secrets/"+string(path)+"?version=template", nil, &answer)
	return answer.Data, err
}

// checkInputs refuses a new or changed template that names a secret which will not be there.
func (p *planner) checkInputs(ctx context.Context, drafts []*draft) error {
	drafts = slices.DeleteFunc(slices.Clone(drafts), func(d *draft) bool { return !d.touches("template") })
	var outside []secret.Path
	for _, d := range drafts {
		outside = append(outside, d.inputs...)
	}
	slices.Sort(outside)
	outside = slices.DeleteFunc(slices.Compact(outside), func(path secret.Path) bool { return p.declared[path] != nil })
	if err := p.server.describe(ctx, outside); err != nil {
		return err
	}
	for _, d := range drafts {
		for _, path := range d.inputs {
			now, exists := p.server.secrets[path]
			switch w := p.declared[path]; {
			case w == nil && !exists:
				p.add(d.entry.get("template"), "there is no secret %s, in this file or within the token's reach; if no secret is meant, write $${ in a template, or single quotes in a .env file", path)
			case w == nil && now.Source != nil, w != nil && w.entry.get("source") != nil:
				p.add(d.entry.get("template"), "%s is a source, and a template can use only stored values", path)
			}
		}
	}
	return nil
}

// depths returns, for each secret, the length of the longest chain of the file's
// secrets that it needs. It reports a template that needs itself.
func (p *planner) depths(drafts []*draft) map[secret.Path]int {
	byPath, depths, open := map[secret.Path]*draft{}, map[secret.Path]int{}, map[secret.Path]bool{}
	for _, d := range drafts {
		byPath[d.path] = d
	}
	var visit func(d *draft)
	visit = func(d *draft) {
		if _, seen := depths[d.path]; seen {
			return
		}
		depths[d.path], open[d.path] = 0, true
		for _, path := range append(d.adminPaths(), d.inputs...) {
			switch needed := byPath[path]; {
			case needed == nil:
			case !open[path]:
				visit(needed)
				depths[d.path] = max(depths[d.path], depths[path]+1)
			case d.admins[path] == nil: // admins may manage themselves, or each other
				p.add(d.entry.get("template"), "leads back to itself through %s", path)
			}
		}
		open[d.path] = false
	}
	for _, d := range drafts {
		visit(d)
	}
	return depths
}
