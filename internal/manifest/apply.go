package manifest

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"

	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// Apply takes the steps, and calls done with each that it has taken. It stops at
// the first refusal, and leaves what is done: a later plan goes on from there.
func (p *Plan) Apply(ctx context.Context, done func(*Step)) error {
	for _, round := range p.rounds {
		taken, failures := make([]bool, len(round)), make([]error, len(round))
		err := forEach(ctx, len(round), func(ctx context.Context, i int) error {
			if step := round[i]; step.write != nil {
				_ = step.foresee(ctx) // the write gives any refusal
				// An answer may hold a signing secret, so no call is abandoned halfway.
				failures[i] = step.write(context.WithoutCancel(ctx), step)
			}
			taken[i] = failures[i] == nil
			return failures[i]
		})
		var refusals problems
		for i, step := range round {
			if taken[i] {
				done(step)
			} else if client.StatusOf(failures[i]) != 0 {
				refusals.relay(step.entry, failures[i])
			}
		}
		if len(refusals) > 0 {
			return refusals.in(p.file)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// Foresee asks the server for the effects of each step, and changes nothing. The server judges
// each as things stand, so it may refuse a step that needs an earlier one.
func (p *Plan) Foresee(ctx context.Context) error {
	steps := p.Steps()
	return forEach(ctx, len(steps), func(ctx context.Context, i int) error {
		err := steps[i].foresee(ctx)
		if client.StatusOf(err) == 0 {
			return err
		}
		steps[i].Notes = append(steps[i].Notes, "its effects are not known, as the server would refuse it on its own: "+err.Error())
		return nil
	})
}

func (step *Step) foresee(ctx context.Context) error {
	if step.dryRun == nil {
		return nil
	}
	var found wire.Effects
	err := step.dryRun(ctx, &found)
	step.Effects = found.Effects
	return err
}

func (s *server) save(ctx context.Context, of section, step *Step) error {
	entry, have := step.entry, s.things[of.name][step.Name]
	if of.name == stores {
		return s.Do(ctx, http.MethodPut, of.route+"/"+step.Name, entry.reveal(), nil)
	}
	method, route := http.MethodPost, of.route
	if have.id != "" {
		method, route = http.MethodPatch, route+"/"+have.id
	}
	var saved struct{ ID, Secret string }
	if err := s.Do(ctx, method, route, s.bodyOf(step), &saved); err != nil {
		return err
	}
	if s.things[of.name][step.Name] = (thing{id: saved.ID}); saved.Secret != secret.Mask {
		step.SigningSecret = saved.Secret
	}
	return nil
}

// bodyOf returns the whole entry, with null for what it leaves out.
func (s *server) bodyOf(step *Step) map[string]json.RawMessage {
	entry := step.entry
	body := map[string]json.RawMessage{"name": textNode(step.Name).reveal()}
	for _, field := range entry.shape.fields {
		if n := entry.get(field.name); n != nil || !field.is(kept) {
			body[field.name] = n.reveal()
		}
	}
	for _, l := range links() {
		if body[l.field] != nil {
			body[l.idField] = s.idsFor(l, entry).reveal()
			delete(body, l.field)
		}
	}
	return body
}

// editOf returns only the parts that differ, as each needs a right of its own.
func (s *server) editOf(d *draft) map[string]any {
	options := map[string]json.RawMessage{}
	body := map[string]any{"options": options}
	for _, field := range []string{"strategy", "source", "template", "derived", "stores", "metadata"} {
		if d.touches(field) || d.unknown && d.entry.get(field) != nil && (field == "strategy" || field == "template") {
			body[field] = d.entry.get(field).reveal()
		}
	}
	for _, l := range links() {
		if d.touches(l.field) {
			options[l.idField] = s.idsFor(l, d.entry).reveal()
		}
	}
	if d.supplies {
		body["data"] = d.value().reveal()
	}
	if initial := d.entry.get("initial"); d.supplies || initial != nil && d.version == 0 {
		// A rotation may have finished since the plan was made. A template has none, and its version moves with its inputs.
		if was := s.secrets[d.path]; was.EffectiveStrategy != "template" {
			options["expected_version"] = json.RawMessage(strconv.Itoa(was.Version))
		}
		for _, n := range initial.children {
			if n.name != "value" {
				options[n.name] = n.reveal()
			}
		}
	}
	return body
}

func (s *server) put(ctx context.Context, d *draft, step *Step) error {
	var saved wire.SavedSecret
	status, err := s.Send(ctx, http.MethodPut, "/v1/secrets/"+string(d.path), s.editOf(d), &saved)
	if step.SigningSecret = saved.SigningSecret; step.Action != Keep {
		step.Notes = append(step.Notes, saved.Warnings...)
	}
	if status == http.StatusAccepted {
		step.Notes = append(step.Notes, "its value is still on its way to a store or a target; keyturn status "+step.Name+" follows it")
	}
	return err
}
