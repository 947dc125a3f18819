package sim

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/rotation"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/secret"
	"keyturn/internal/secret/recipe"
	"keyturn/internal/strategy/strategytest"
	"keyturn/internal/table"
	"keyturn/internal/testenv/expect"
)

// subject is one path, with what the simulation has seen of it.
type subject struct {
	path secret.Path
	// shape is "" for a strategy with no target.
	shape    strategytest.Shape
	strategy string
	stores   []string
	// shielded subjects meet no fault and no user, and show what the others' troubles cost them.
	shielded  bool
	downUntil time.Time
	observed
}

func (w *world) furnish() {
	var fields recipe.Recipe
	expect.OK(w.t, json.Unmarshal([]byte(`[{"name":"v","generator":"template","config":{"template":"`+marker+`{{random:20}}"}}]`), &fields))
	marked := expect.Value(w.SaveRecipe(context.Background(), w.By, "", "marked", fields))(w.t)
	w.policy = *w.Policy(interval, rotationtest.Grace(grace), func(p *catalog.Policy) { p.RecipeID, p.MaxAttempts = marked.ID, 2+w.rng.IntN(5) })
	add := func(s *subject) {
		for i := range w.rng.IntN(3) {
			s.stores = append(s.stores, fmt.Sprintf("mem://app/%s-%d", s.path, i))
		}
		w.subjects = append(w.subjects, s)
		expect.OK(w.t, w.create(w.Engine, s))
	}
	for _, shape := range strategytest.Shapes() {
		keeps := shape != strategytest.OneUser && w.chance(20)
		add(&subject{path: secret.Path(shape), shape: shape, strategy: fmt.Sprintf(`{"type":"fake","shape":%q,"host":%[1]q,"users":"app","keeps_previous":%v,"offline":%v}`, shape, keeps, w.chance(50))})
	}
	add(&subject{path: "generate", strategy: `{"type":"generate"}`})
	add(&subject{path: "manual", strategy: `{"type":"manual"}`})
	add(&subject{path: "bystander", shape: strategytest.Passwords, strategy: `{"type":"fake","shape":"passwords","host":"own"}`, shielded: true})
	w.Pass(0)
	w.checkAll()
}

func (w *world) create(e *rotation.Engine, s *subject) error {
	_, err := e.Put(context.Background(), w.By, rotation.Put{Path: s.path, Strategy: w.Settings(s.strategy), PolicyID: &w.policy, Stores: &s.stores})
	return err
}

func (w *world) subjectAt(path secret.Path) *subject {
	for _, s := range w.subjects {
		if s.path == path {
			return s
		}
	}
	return nil
}

// subjectOf returns nil for an item that is gone, or is no one secret's.
func (w *world) subjectOf(key table.Key) *subject {
	if strings.HasSuffix(key.Group, "/secrets") {
		return w.subjectAt(secret.Path(key.Name))
	}
	switch record := expect.Value(w.Catalog.Timed(context.Background(), key))(w.t).(type) {
	case *catalog.Secret:
		return w.subjectAt(record.Path)
	case *catalog.Version:
		return w.subjectAt(record.Path)
	default:
		return nil
	}
}

// request starts something that a user might do. It may well be refused.
func (w *world) request() {
	ctx, s := context.Background(), pick(w, w.subjects[:len(w.subjects)-1])
	name, req := "", rotation.Request{Path: s.path}
	var do func(*rotation.Engine) error
	rotate := func(e *rotation.Engine) error { return failure(e.Rotate(ctx, w.By, req)) }
	switch roll := w.rng.IntN(20); {
	case s.deleted && roll < 12:
		name, do = "restore", func(e *rotation.Engine) error { return failure(e.Restore(ctx, w.By, s.path)) }
	case s.id == "" || roll == 0:
		name, do = "create", func(e *rotation.Engine) error { return w.create(e, s) }
	case roll < 4:
		name, do = "rotate", rotate
	case roll < 6:
		name, do, req.Force = "force", rotate, true
	case roll < 7:
		name, do, req.Grace = "cut grace", rotate, new(secret.Duration(0))
	case roll < 9:
		name, do = "roll back", func(e *rotation.Engine) error { return failure(e.Rollback(ctx, w.By, s.path)) }
	case roll < 13:
		name, do = w.wayOut(s, roll < 11)
	case roll < 15:
		name, do = "put", w.put(s)
	case roll < 16:
		permanent := w.chance(30)
		name, do = fmt.Sprint("delete ", permanent), func(e *rotation.Engine) error { return e.Delete(ctx, w.By, s.path, permanent) }
	case roll < 17:
		w.editPolicy()
		return
	default:
		name, do = "read", func(e *rotation.Engine) error { return w.read(e, s) }
	}
	w.start(name, s, do)
}

func failure[T any](_ T, err error) error { return err }

func (w *world) wayOut(s *subject, retry bool) (string, func(*rotation.Engine) error) {
	name, call := "cancel", (*rotation.Engine).Cancel
	if retry {
		name, call = "retry", (*rotation.Engine).Retry
	}
	return name, func(e *rotation.Engine) error {
		r, err := e.Catalog.Rotation(context.Background(), w.By.Tenant, s.latest)
		if err != nil {
			return err
		}
		return failure(call(e, context.Background(), w.By, r))
	}
}

// put supplies a value where a person could make one beside the current one, and
// otherwise edits the metadata.
func (w *world) put(s *subject) func(*rotation.Engine) error {
	n := w.rng.Int()
	put := rotation.Put{Path: s.path, MustExist: true, Metadata: new(json.RawMessage(fmt.Sprintf(`{"n":%d}`, n)))}
	if s.shape != strategytest.OneUser && s.shape != strategytest.TwoUsers {
		put.Handle = fmt.Sprint("by-hand-", n)
		put.Data = secret.StringValue(put.Handle + ":" + marker + "supplied")
		w.target.Add(put.Data)
	}
	return func(e *rotation.Engine) error { return failure(e.Put(context.Background(), w.By, put)) }
}

func (w *world) editPolicy() {
	warning := secret.Duration(time.Duration(1+w.rng.IntN(10)) * time.Minute)
	expect.Value(w.SavePolicy(context.Background(), w.By, w.policy, func(p *catalog.Policy) error {
		p.WarnBefore = []secret.Duration{warning}
		return nil
	}))(w.t)
	w.checkAll()
}
