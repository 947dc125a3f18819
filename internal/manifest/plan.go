package manifest

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// Action is what a step does.
type Action string

// The actions. A file never deletes.
const (
	Create Action = "create"
	Update Action = "update"
	Keep   Action = "keep"
)

// Step is what becomes of one entry of a file.
type Step struct {
	// Kind is "secret", "store", "rotation policy" and so on.
	Kind    string   `json:"kind"`
	Name    string   `json:"name"`
	Action  Action   `json:"action"`
	Changes []Change `json:"changes,omitempty"`
	// Resends is set where a credential goes to the server again, as none can be read
	// back to compare. The server writes nothing if it is the same.
	Resends bool     `json:"resends_credentials,omitempty"`
	Notes   []string `json:"notes,omitempty"`
	// Effects are what the server foresaw of the step.
	Effects []wire.Effect `json:"effects,omitempty"`
	// SigningSecret is one that Keyturn made in this step, and will not show again.
	SigningSecret string `json:"signing_secret,omitempty"`

	entry *node
	// write is nil if there is nothing to send.
	write func(context.Context, *Step) error
	// dryRun is nil unless the server can foresee the effects of write.
	dryRun func(context.Context, *wire.Effects) error
}

// Plan is the way from what the server has to what a file asks for.
type Plan struct {
	file string
	// The steps of one round need only those of earlier rounds.
	rounds [][]*Step
}

// Steps returns a step for every entry, in the order of their rounds.
func (p *Plan) Steps() []*Step { return slices.Concat(p.rounds...) }

type planner struct {
	problems
	file     *File
	server   *server
	declared map[secret.Path]*wanted
}

// Plan finds the difference, and changes nothing. If the file cannot be applied,
// its error has a line for each reason. It resolves the file's references in
// place, so a File is good for one plan.
func (f *File) Plan(ctx context.Context, c *client.Client) (*Plan, error) {
	p := &planner{file: f, server: newServer(c, f.kinds), declared: map[secret.Path]*wanted{}}
	if f.finish != nil {
		if found, err := f.finish(ctx, p.server); err != nil || len(found) > 0 {
			return nil, cmp.Or(err, found.in(f.name))
		}
	}
	if err := p.look(ctx); err != nil {
		return nil, err
	}
	plan := &Plan{file: f.name}
	for _, s := range sections() {
		for _, entry := range f.root.get(s.name).all() {
			if p.resolve(ctx, entry) {
				plan.rounds = append(plan.rounds, []*Step{p.planThing(s, entry)})
			}
		}
	}
	rounds, err := p.planSecrets(ctx)
	if err != nil {
		return nil, err
	}
	if len(p.problems) > 0 {
		return nil, p.in(f.name)
	}
	plan.rounds = append(plan.rounds, rounds...)
	return plan, nil
}

// look asks only for what the file touches, so that a token needs no more rights than that.
func (p *planner) look(ctx context.Context) error {
	used := map[string]bool{}
	paths := make([]secret.Path, len(p.file.secrets))
	for i, w := range p.file.secrets {
		paths[i], p.declared[w.path] = w.path, w
		used[stores] = used[stores] || w.entry.get("stores") != nil
		for _, l := range links() {
			used[l.section] = used[l.section] || w.entry.get(l.field) != nil
		}
	}
	if len(p.file.root.get(rotationPolicies).all()) > 0 {
		used[secretPolicies], used[webhooks] = true, true
	}
	for _, s := range sections() {
		if declared := len(p.file.root.get(s.name).all()) > 0; declared || used[s.name] {
			if err := p.server.load(ctx, s, declared); err != nil {
				return err
			}
		}
	}
	return p.server.describe(ctx, paths)
}

func (p *planner) planThing(s section, entry *node) *Step {
	have := p.server.things[s.name][entry.name]
	p.checkLinks(entry)
	settle(entry)
	var d difference
	d.compare("", entry, have.entry)
	p.checkMasks(&d)
	switch s.name {
	case stores:
		p.checkStore(entry, have, d.masks)
	case secretPolicies:
		p.checkSecretPolicy(entry)
	case rotationPolicies:
		p.checkPolicy(entry)
	case issuers:
		p.checkIssuer(entry)
	}
	step := newStep(s.noun, entry.name, entry, have.entry, &d)
	if step.Action != Keep {
		step.Notes = doubts(entry)
	}
	if step.Action != Keep || step.Resends {
		step.write = func(ctx context.Context, step *Step) error { return p.server.save(ctx, s, step) }
	}
	if step.Action == Update && s.name == rotationPolicies {
		step.dryRun = func(ctx context.Context, effects *wire.Effects) error {
			return p.server.Do(ctx, http.MethodPatch, s.route+"/"+have.id+"?dry_run=true", p.server.bodyOf(step), effects)
		}
	}
	return step
}

func newStep(kind, name string, entry, have *node, d *difference) *Step {
	step := &Step{Kind: kind, Name: name, Action: Keep, Changes: d.changes, Resends: d.unknown, entry: entry}
	if have == nil {
		step.Action = Create
	} else if len(d.changes) > 0 {
		step.Action = Update
	}
	return step
}

// checkLinks also takes an id, which is all that a token for one prefix can give.
func (p *planner) checkLinks(entry *node) {
	for _, l := range links() {
		for _, n := range l.namesIn(entry) {
			_, exists := p.server.things[l.section][n.text]
			switch hidden := p.server.hidden[l.section]; {
			case exists || p.file.root.get(l.section).get(n.text) != nil:
			case n.text != "" && p.server.things[l.section][p.server.names[n.text]].id == n.text:
				n.text, n.spelling = p.server.names[n.text], ""
			case hidden && strings.HasPrefix(n.text, l.idPrefix):
			case hidden:
				p.add(n, "only an admin of the whole tenant can look up a %s by name: give its id, %s...", l.noun, l.idPrefix)
			default:
				p.add(n, "there is no %s %s, in this file or on the server", l.noun, show(n))
			}
		}
	}
}
