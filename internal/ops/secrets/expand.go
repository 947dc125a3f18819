package secrets

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
	"keyturn/internal/table"
)

// maxAnswerSecrets bounds an open together with what its templates use. A consumer can report that many.
const maxAnswerSecrets = 2000

// expansion works out the templates of one answer. It asks about each input once,
// reads it once and records that once. It is safe for concurrent use.
type expansion struct {
	*lookup
	svc     *Service
	ask     Permit
	readers memo[catalog.Actor]
	values  memo[secret.Value]

	mu    sync.Mutex
	reads []catalog.Event
}

// expansionAmong returns nil if none of an answer's secrets is a template.
func (svc *Service) expansionAmong(tenant string, secrets []*catalog.Secret, ask Permit) *expansion {
	if !slices.ContainsFunc(secrets, func(s *catalog.Secret) bool { return s.Template != nil }) {
		return nil
	}
	e := &expansion{lookup: svc.newLookup(tenant), svc: svc, ask: ask}
	e.known = map[secret.Path]*catalog.Secret{}
	for _, s := range secrets {
		e.known[s.Path] = s
	}
	return e
}

func (e *expansion) permit(ctx context.Context, path secret.Path) (catalog.Actor, error) {
	return e.readers.get(path, func() (catalog.Actor, error) { return e.ask(ctx, path) })
}

// allowedInputs returns a template's inputs, if the caller may read them all.
func (e *expansion) allowedInputs(ctx context.Context, s *catalog.Secret) (*inputs, error) {
	return e.inputsOf(ctx, s, func(path secret.Path) error {
		if _, err := e.permit(ctx, path); err != nil {
			return fmt.Errorf("it uses %q: %w", path, err)
		}
		return nil
	})
}

// open returns a template as an open gives it.
func (e *expansion) open(ctx context.Context, p rotation.Plan, by catalog.Actor) (Opened, error) {
	r, err := e.read(ctx, p.Secret)
	return Opened{Current: r.Value, Uses: r.Uses, read: p.Event(catalog.SecretRead, by, catalog.Detail{Version: r.Version})}, err
}

// read works out a template that the caller may read. A missing input is a
// conflict, as "not found" would say that the template itself is gone.
func (e *expansion) read(ctx context.Context, s *catalog.Secret) (r Reading, err error) {
	defer func() { err = fieldError(fmt.Sprintf("the template %q cannot be read", s.Path), err) }()
	in, err := e.allowedInputs(ctx, s)
	if err != nil {
		return r, err
	}
	if problem := cmp.Or(in.unsound, in.missing); problem != nil {
		return r, fault.Conflict.Errorf("%w", problem)
	}
	r.Value, err = e.fill(ctx, in, s)
	lacksKey := fault.Is(err, fault.NotFound)
	if err == nil || lacksKey {
		err = cmp.Or(e.noteLackOfKey(ctx, s, lacksKey), err)
	}
	if lacksKey {
		return r, fault.Conflict.Errorf("%w", err)
	} else if err != nil {
		return r, err
	}
	var exact bool
	if r.Version, exact, err = e.number(ctx, in); err == nil && !exact {
		err = table.ErrConflict // an input has moved on since it was read
	}
	r.CreatedAt, r.Uses = s.CreatedAt, in.uses()
	return r, err
}

// noteLackOfKey saves what a read has found out, if that is news, so that the template's description tells of it.
func (e *expansion) noteLackOfKey(ctx context.Context, s *catalog.Secret, lacks bool) error {
	if s.Template.LacksKey == lacks {
		return nil
	}
	fresh, err := e.catalog.SecretByRef(ctx, s.Tenant, s.Ref()) // s is shared within the answer
	if err != nil || fresh.Template == nil || fresh.Template.Edition != s.Template.Edition {
		return err
	}
	ch := e.catalog.Change()
	fresh.Template.LacksKey = lacks
	ch.Put(fresh)
	return catalog.UnlessOvertaken(ch.Commit(ctx))
}

// fill expands the template s, which is in.top or one of its inputs.
func (e *expansion) fill(ctx context.Context, in *inputs, s *catalog.Secret) (secret.Value, error) {
	text, err := e.catalog.TemplateText(ctx, s)
	if err != nil {
		return secret.Value{}, err
	}
	parsed, err := template.Parse(text)
	if err != nil {
		return secret.Value{}, err
	}
	return parsed.Expand(func(ref template.Ref) (secret.Value, error) {
		path, err := ref.Path(s.Path.Dir())
		if err != nil {
			return secret.Value{}, err
		}
		return e.values.get(path, func() (secret.Value, error) { return e.readInput(ctx, in, in.secrets[path]) })
	})
}

func (e *expansion) readInput(ctx context.Context, in *inputs, s *catalog.Secret) (v secret.Value, err error) {
	reader, err := e.permit(ctx, s.Path)
	if err != nil {
		return v, err
	}
	policy, err := e.svc.engine.PolicyOrDefault(ctx, s.Tenant, s.PolicyID)
	if err != nil {
		return v, err
	}
	d := e.svc.engine.View(rotation.Plan{Secret: s, Policy: policy})
	if err := e.note(d.Event(catalog.SecretRead, reader, catalog.Detail{Version: s.Version, Subject: string(in.top.Path)})); err != nil {
		return v, err
	}
	if s.Template != nil {
		v, err = e.fill(ctx, in, s)
		return v, fieldError(fmt.Sprintf("in the template %q", s.Path), err)
	}
	r, err := e.svc.readVersion(ctx, d, 0)
	return r.Value, err
}

// note keeps the event of an input's read. One of the answer's own secrets has its own.
func (e *expansion) note(read catalog.Event) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.known[read.Path] != nil {
		return nil
	}
	if e.reads = append(e.reads, read); len(e.known)+len(e.reads) > maxAnswerSecrets {
		return fault.TooLarge.Errorf("with what its templates use, the open passes the limit of 2,000 secrets; use a longer prefix")
	}
	return nil
}

// readTemplate returns a template's value or its text, once that is on record.
func (svc *Service) readTemplate(ctx context.Context, by catalog.Actor, p rotation.Plan, which Which) (r Reading, err error) {
	s := p.Secret
	switch {
	case s.Template == nil:
		return r, fault.Conflict.Errorf("the secret %q is not a template", s.Path)
	case which.Inputs == nil:
		return r, fault.Conflict.Errorf("%w", errNoInput(s.Path))
	case which.Pending || which.SetAsideBy != "":
		return r, fault.NotFound.Errorf("the secret %q is a template, and has no candidate", s.Path)
	}
	e := svc.expansionAmong(s.Tenant, []*catalog.Secret{s}, which.Inputs)
	if which.Text {
		r, err = e.readText(ctx, s)
	} else {
		r, err = e.read(ctx, s)
	}
	switch {
	case err != nil:
		return r, err
	case which.Version > r.Version:
		return r, fault.NotFound.Errorf("the secret %q has no version %d", s.Path, which.Version)
	case which.Version > 0 && which.Version < r.Version:
		return r, fault.Gone.Errorf("the secret %q is a template, and keeps no old version; read the current version, %d", s.Path, r.Version)
	}
	return r, svc.recordReads(ctx, append(e.reads, p.Event(catalog.SecretRead, by, catalog.Detail{Version: r.Version})))
}

// readText reads no input, so it serves a template that cannot be worked out too.
func (e *expansion) readText(ctx context.Context, s *catalog.Secret) (Reading, error) {
	version, _, err := e.versionOf(ctx, s)
	if err != nil {
		return Reading{}, err
	}
	text, err := e.catalog.TemplateText(ctx, s)
	return Reading{Version: version, Value: secret.StringValue(text), CreatedAt: s.CreatedAt}, err
}

// errNoInput refuses a template to a strategy, which would read its inputs with nobody's rights.
func errNoInput(path secret.Path) error {
	return fmt.Errorf("the secret %q is a template, which a strategy cannot read; name a stored secret", path)
}
