package manifest

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// draft is the plan for one secret, while it is being made.
type draft struct {
	*wanted
	difference
	// have is nil for a new secret.
	have *node
	// version is that of its stored value, and 0 if it has none.
	version int
	// supplies is set if the entry's value is to be sent.
	supplies bool
	// admins are the secrets that its strategy logs in with, each with the node that names it.
	admins map[secret.Path]*node
	// inputs are the secrets that its template names.
	inputs []secret.Path
	// refusal is the server's, of a question about this secret.
	refusal error
}

func (d *draft) adminPaths() []secret.Path { return slices.Sorted(maps.Keys(d.admins)) }

func (p *planner) planSecrets(ctx context.Context) ([][]*Step, error) {
	var drafts []*draft
	for _, w := range p.file.secrets {
		have, err := p.server.entryOf(w.path)
		if err != nil {
			return nil, err
		}
		d := &draft{wanted: w, have: have}
		if !p.server.isTemplate(w.path) {
			d.version = p.server.secrets[w.path].Version
		}
		if err := p.server.refusals[w.path]; err != nil {
			p.relay(w.entry, err)
		} else if p.prepare(ctx, d) {
			p.compareSecret(d)
			drafts = append(drafts, d)
		}
	}
	if err := p.checkAdmins(ctx, drafts); err != nil {
		return nil, err
	}
	if err := p.inquire(ctx, drafts); err != nil {
		return nil, err
	}
	if err := p.checkInputs(ctx, drafts); err != nil {
		return nil, err
	}
	return p.order(drafts), p.checkPlaces(ctx, drafts)
}

// prepare resolves what will be used. An initial value that is not is left alone,
// so the variable or file that it names may be long gone.
func (p *planner) prepare(ctx context.Context, d *draft) bool {
	if d.version > 0 && d.onConflict == ignore {
		d.entry.remove("initial")
	}
	if d.yields() {
		d.entry.children = nil
		return true
	}
	if !p.checkPostponed(ctx, d.entry.get("strategy")) || !p.resolve(ctx, d.entry) {
		return false
	}
	before := len(p.problems)
	if value := d.value(); value != nil {
		if _, err := secret.ParseValue(value.reveal()); err != nil {
			p.add(value, "%v", err)
		} else if value.text == secret.Mask {
			p.add(value, "is the mask, and not a value")
		}
	}
	d.admins = map[secret.Path]*node{}
	for _, n := range adminsIn(d.entry.get("strategy")) {
		path, err := p.file.locate(n.text)
		if err != nil {
			p.add(n, "%v", err)
		}
		n.text, n.spelling, d.admins[path] = string(path), "", n
	}
	if d.databaseRotator {
		if d.keepSettings(); d.version == 0 && d.value() == nil {
			p.addName(d.entry, "has no state.current, so a rotation would at once overwrite the password of username1, which may be in use: give the login that works now, or use a manifest")
		}
	}
	p.checkLinks(d.entry)
	settle(d.entry)
	p.readInputs(d)
	p.checkSecret(d)
	return len(p.problems) == before
}

func (p *planner) compareSecret(d *draft) {
	for _, field := range namesOf(named(p.server.format.fields, secrets).each.fields) {
		if want := d.entry.get(field); field != "initial" && (want != nil || !d.partial || field == "template" && len(d.entry.children) > 0) {
			d.compare(field, want, d.have.get(field))
		}
	}
	p.checkMasks(&d.difference)
	if d.supplies = d.version == 0 && d.value() != nil; d.supplies {
		d.changes = append(d.changes, Change{"value", "", sealedText})
	}
	strategy := d.entry.get("strategy")
	makesValues := strategy != nil && strategy.get("type").str() != "manual"
	switch newPlace := d.touches("stores") && d.entry.get("stores") != nil; {
	case d.version > 0:
	case d.supplies && newPlace:
		d.notes = append(d.notes, "the initial value replaces what its stores hold; without one, the secret would adopt that")
	case d.supplies:
	case newPlace:
		d.notes = append(d.notes, "it adopts the value in its first store; if there is none, its first rotation is due at once")
	case makesValues && d.have == nil:
		d.notes = append(d.notes, "it has no value, so its first rotation is due at once")
	}
}

func (p *planner) checkAdmins(ctx context.Context, drafts []*draft) error {
	var outside []*node
	var paths []secret.Path
	for _, d := range drafts {
		for _, path := range d.adminPaths() {
			if p.declared[path] == nil && (d.touches("strategy.admin") || d.touches("strategy.inputs")) {
				outside, paths = append(outside, d.admins[path]), append(paths, path)
			}
		}
	}
	slices.Sort(paths)
	if err := p.server.describe(ctx, slices.Compact(paths)); err != nil {
		return err
	}
	for _, n := range outside {
		if _, exists := p.server.secrets[secret.Path(n.text)]; !exists {
			p.add(n, "there is no secret %s, in this file or within the token's reach", n.text)
		}
	}
	return nil
}

// inquire asks the server what only it can tell about each secret.
func (p *planner) inquire(ctx context.Context, drafts []*draft) error {
	err := forEach(ctx, len(drafts), func(ctx context.Context, i int) error {
		d := drafts[i]
		err := p.tryStrategy(ctx, d)
		if err == nil {
			err = p.compareValue(ctx, d)
		}
		if err == nil {
			err = p.compareTemplate(ctx, d)
		}
		if client.StatusOf(err) != 0 && !client.Passing(err) {
			d.refusal, err = err, nil
		}
		return err
	})
	for _, d := range drafts {
		if d.refusal != nil {
			p.relay(d.entry, d.refusal)
		}
		if d.supplies {
			p.checkSlips(d.value())
		}
		if len(d.changes) > 0 && !d.partial {
			d.notes = append(d.notes, doubts(d.entry)...)
		}
	}
	return err
}

// tryStrategy has the server judge new settings. A target that is down is only a
// warning, as it may be set up after its secret.
func (p *planner) tryStrategy(ctx context.Context, d *draft) error {
	strategy := d.entry.get("strategy")
	if kind := strategy.get("type").str(); strategy == nil || kind == "generate" || kind == "manual" || !d.touches("strategy") || len(d.orphans) > 0 {
		return nil
	}
	var result wire.CheckResult
	err := p.server.Do(ctx, http.MethodPost, "/v1/check", map[string]any{"path": d.path, "strategy": strategy.reveal()}, &result)
	premature := d.supplies || d.version == 0 && d.entry.get("stores") != nil ||
		slices.ContainsFunc(d.adminPaths(), func(path secret.Path) bool { return p.declared[path] != nil && p.server.secrets[path].Version == 0 })
	if result.Error != "" && !premature {
		d.notes = append(d.notes, "a rotation would fail now: "+strings.ReplaceAll(result.Error, "\n", "; "))
	}
	if strategy.get("type").str() == "vendor" && result.Warning != "" {
		d.notes = append(d.notes, strings.Split(result.Warning, "\n")...)
	}
	if strategy.get("type").str() == "webhook" && strategy.get("signing_secret") == nil && d.touches("strategy.url") && d.have != nil {
		d.notes = append(d.notes, "a new url gets a new signing secret")
	}
	return err
}

// compareValue is for other products' files, whose plain values are more than a start.
func (p *planner) compareValue(ctx context.Context, d *draft) error {
	if d.version == 0 || d.value() == nil {
		return nil
	}
	current, err := p.server.read(ctx, d.path)
	if err != nil {
		return err
	}
	// A value with a repeated key does not parse, and equals nothing in a file.
	if have, err := parseJSON(string(current.Reveal())); err == nil {
		for _, key := range d.have.get("derived").all() {
			have.remove(key.name)
		}
		if d.value().equal(have) {
			return nil
		}
	}
	switch rotated, err := p.server.rotates(ctx, d.path); {
	case err != nil:
		return err
	case rotated:
		d.notes = append(d.notes, "it has another value, which stays because the secret rotates; keyturn put replaces it")
	case d.onConflict == mention:
		d.notes = append(d.notes, "it has another value, which stays; --overwrite replaces it")
	default:
		d.supplies, d.changes = true, append(d.changes, Change{"value", sealedText, "(another, sealed)"})
	}
	return nil
}

// rotates reports whether a secret's value may have come from a rotation, so that
// the one in a file may be dead.
func (s *server) rotates(ctx context.Context, path secret.Path) (bool, error) {
	now := s.secrets[path]
	if now.RotationPolicyID != nil || now.Strategy != nil && string(now.Strategy) != "null" || now.LastRotationID == nil {
		return true, nil
	}
	var last wire.Rotation
	err := s.Do(ctx, http.MethodGet, "/v1/rotations/"+*now.LastRotationID, nil, &last)
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Status == http.StatusNotFound {
		return true, nil
	}
	return last.Trigger != "put", err
}

// order puts a secret after its admin and its template's inputs, and a new one after
// those that may be giving up its place in a store.
func (p *planner) order(drafts []*draft) (rounds [][]*Step) {
	depths := p.depths(drafts)
	for _, d := range drafts {
		round := 2 * depths[d.path]
		for len(rounds) < round+2 {
			rounds = append(rounds, nil)
		}
		step := newStep("secret", string(d.path), d.entry, d.have, &d.difference)
		if step.Notes = d.notes; step.Action == Create {
			round++
		}
		if step.Action != Keep || step.Resends {
			step.write = func(ctx context.Context, step *Step) error { return p.server.put(ctx, d, step) }
		}
		if step.Action != Keep {
			step.dryRun = func(ctx context.Context, effects *wire.Effects) error {
				return p.server.Do(ctx, http.MethodPut, "/v1/secrets/"+string(d.path)+"?dry_run=true", p.server.editOf(d), effects)
			}
		}
		rounds[round] = append(rounds[round], step)
	}
	return rounds
}
