package secrets

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// The limits of one template. Both count the templates that it names too.
const (
	maxTemplateInputs = 32
	maxTemplateLevels = 5
)

// memo works each path's result out once. It is safe for concurrent use.
type memo[T any] struct {
	mu      sync.Mutex
	results map[secret.Path]func() (T, error)
}

func (m *memo[T]) get(path secret.Path, work func() (T, error)) (T, error) {
	m.mu.Lock()
	if m.results == nil {
		m.results = map[secret.Path]func() (T, error){}
	}
	if m.results[path] == nil {
		m.results[path] = sync.OnceValues(work)
	}
	result := m.results[path]
	m.mu.Unlock()
	return result()
}

// lookup reads each secret's record once, so that all of an answer sees one version of it.
type lookup struct {
	catalog *catalog.Catalog
	tenant  string
	// known has the records that the answer has read already.
	known   map[secret.Path]*catalog.Secret
	records memo[*catalog.Secret]
	// onRead, unless it is nil, is told of a path before its record is read.
	onRead func(secret.Path)
}

func (svc *Service) newLookup(tenant string) *lookup {
	return &lookup{catalog: svc.catalog, tenant: tenant}
}

// record returns a blank, unsaved secret for a path that has none.
func (l *lookup) record(ctx context.Context, path secret.Path) (*catalog.Secret, error) {
	if s := l.known[path]; s != nil {
		return s, nil
	}
	return l.records.get(path, func() (*catalog.Secret, error) {
		if l.onRead != nil {
			l.onRead(path)
		}
		s, err := l.catalog.Secret(ctx, l.tenant, path)
		if fault.Is(err, fault.NotFound) {
			return &catalog.Secret{Meta: catalog.Meta{Tenant: l.tenant}, Path: path}, nil
		}
		return s, err
	})
}

// inputs is all that one template is made from, at every level.
type inputs struct {
	top     *catalog.Secret
	secrets map[secret.Path]*catalog.Secret
	// unsound is a cycle, a limit that is passed, or an input that no template can use.
	unsound error
	// missing is an input that has no value at present.
	missing error
}

var errCycle = errors.New("it would be made from itself")

// inputsOf follows a template's names. allow, unless it is nil, is asked about
// each path before anything is learnt of it.
func (l *lookup) inputsOf(ctx context.Context, top *catalog.Secret, allow func(secret.Path) error) (*inputs, error) {
	in := &inputs{top: top, secrets: map[secret.Path]*catalog.Secret{}}
	deepest := map[secret.Path]int{}
	var follow func(s *catalog.Secret, chain []string) error
	follow = func(s *catalog.Secret, chain []string) (err error) {
		if chain = append(chain, string(s.Path)); len(chain) > maxTemplateLevels {
			in.unsound = fmt.Errorf("it has more than the limit of %d levels: %s", maxTemplateLevels, strings.Join(chain, " > "))
		}
		for _, path := range s.Template.Names {
			switch {
			case in.unsound != nil:
				return nil
			case slices.Contains(chain, string(path)):
				in.unsound = fmt.Errorf("%w, in the cycle %s > %s", errCycle, strings.Join(chain, " > "), path)
				return nil
			case deepest[path] >= len(chain):
				continue
			case deepest[path] > 0:
			case len(in.secrets) == maxTemplateInputs:
				in.unsound = fmt.Errorf("it uses more than the limit of %d secrets, with those of the templates that it names", maxTemplateInputs)
				return nil
			default:
				if err := in.add(ctx, l, path, allow); err != nil {
					return err
				}
			}
			deepest[path] = len(chain)
			if next := in.secrets[path]; next.Template != nil && !next.Deleted() {
				if err := follow(next, chain); err != nil {
					return err
				}
			}
		}
		return nil
	}
	return in, follow(top, nil)
}

func (in *inputs) add(ctx context.Context, l *lookup, path secret.Path, allow func(secret.Path) error) error {
	if allow != nil {
		if err := allow(path); err != nil {
			return err
		}
	}
	s, err := l.record(ctx, path)
	if err != nil {
		return err
	}
	switch in.secrets[path] = s; {
	case s.IsNew():
		in.missing = fmt.Errorf("it uses %q, and there is no such secret", path)
	case s.Deleted():
		in.missing = fmt.Errorf("it uses %q, which is deleted", path)
	case s.Source != nil:
		in.unsound = fmt.Errorf("it uses %q, which has a source and no stored value", path)
	case s.Version == 0 && s.Template == nil:
		in.missing = fmt.Errorf("it uses %q, which has no value yet", path)
	}
	return nil
}

// digest differs whenever the template's value could. It has each secret's id, as
// one that is made anew repeats its versions.
func (in *inputs) digest() string {
	sum := sha256.New()
	fmt.Fprintln(sum, in.top.ID, in.top.Template.Edition)
	for _, path := range slices.Sorted(maps.Keys(in.secrets)) {
		switch s := in.secrets[path]; {
		case s.Deleted():
		case s.Template != nil:
			fmt.Fprintln(sum, s.ID, "template", s.Template.Edition)
		case s.Version > 0:
			fmt.Fprintln(sum, s.ID, s.Version)
		}
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:16])
}

// uses returns the versions of the stored secrets.
func (in *inputs) uses() map[secret.Path]int {
	uses := map[secret.Path]int{}
	for path, s := range in.secrets {
		if s.Template == nil {
			uses[path] = s.Version
		}
	}
	return uses
}

// versionOf returns any secret's current version, and whether it is a template that cannot be worked out.
func (l *lookup) versionOf(ctx context.Context, s *catalog.Secret) (version int, broken bool, err error) {
	if s.Template == nil {
		return s.Version, false, nil
	}
	in, err := l.inputsOf(ctx, s, nil)
	if err == nil {
		version, _, err = l.number(ctx, in)
	}
	return version, in.unsound != nil || in.missing != nil || s.Template.LacksKey, err
}

// number returns a template's version, and whether that stands for these very inputs.
//
// A change of an input writes to no template, so that a rotation costs the same however
// many use it. The first to notice the change saves the next version. It reads the
// template before the inputs, and saves only if the template is as it read it, so
// a later version never stands for earlier inputs.
func (l *lookup) number(ctx context.Context, in *inputs) (version int, exact bool, err error) {
	digest := in.digest()
	if digest == in.top.Template.Inputs {
		return in.top.TemplateVersion, true, nil
	}
	err = catalog.Retry(ctx, func() error {
		fresh := &lookup{catalog: l.catalog, tenant: l.tenant}
		s, err := fresh.record(ctx, in.top.Path)
		if err != nil || s.ID != in.top.ID || s.Template == nil || s.Deleted() {
			version, exact = in.top.TemplateVersion, false
			return err
		}
		now, err := fresh.inputsOf(ctx, s, nil)
		if err != nil {
			return err
		}
		ch := l.catalog.Change()
		if latest := now.digest(); latest != s.Template.Inputs {
			s.Template.Inputs = latest
			s.TemplateVersion++
			ch.Put(s)
		}
		version, exact = s.TemplateVersion, s.Template.Inputs == digest
		return ch.Commit(ctx)
	})
	return version, exact, err
}
