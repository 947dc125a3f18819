// Smoke takes the deployment at KEYTURN_ADDR through the life of one secret, and
// removes what it made.
//
// Nothing asks for the second rotation, so it shows that the scheduler runs.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"time"

	"keyturn/internal/client"
	"keyturn/internal/client/awslogin"
)

// patience allows for two of the slowest ticks that the stack offers.
const patience = 11 * time.Minute

type object = map[string]any

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "smoke:", err)
		os.Exit(1)
	}
}

func run() error {
	c, err := client.FromEnvironment("", awslogin.FromEnvironment())
	if err != nil {
		return err
	}
	fmt.Println("trying", c.Address)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s := &smoke{Client: c, name: "smoke-" + rand.Text(), first: rand.Text()}
	for _, step := range []struct {
		name string
		do   func(context.Context) error
	}{{"create", s.create}, {"rotate", s.rotate}, {"open", s.open}, {"rotate on schedule", s.rotateOnSchedule}} {
		if err = report(ctx, step.name, step.do); err != nil {
			break
		}
	}
	return errors.Join(err, report(context.WithoutCancel(ctx), "clean up", s.cleanUp))
}

func report(ctx context.Context, name string, step func(context.Context) error) error {
	began := time.Now()
	if err := step(ctx); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	fmt.Printf("ok  %-18s %s\n", name, time.Since(began).Round(time.Millisecond))
	return nil
}

type smoke struct {
	*client.Client
	name, first string
	policy      struct{ ID string }
	created     bool
}

func (s *smoke) path() string { return s.name + "/KEY" }

func (s *smoke) create(ctx context.Context) error {
	if err := s.Do(ctx, http.MethodPost, "/v1/rotation/policies", object{"name": s.name, "interval": "30d", "auto_generate": true}, &s.policy); err != nil {
		return err
	}
	s.created = true // even a call that fails may have made it
	return s.put(ctx, object{"data": s.first, "options": object{"rotation_policy_id": s.policy.ID}})
}

func (s *smoke) put(ctx context.Context, body object) error {
	return s.Do(ctx, http.MethodPut, "/v1/secrets/"+s.path(), body, nil)
}

func (s *smoke) rotate(ctx context.Context) error {
	if err := s.Do(ctx, http.MethodPost, "/v1/rotate", object{"path": s.path()}, nil); err != nil {
		return err
	}
	return s.await(ctx, 2, "the rotator")
}

func (s *smoke) open(ctx context.Context) error {
	var opened struct {
		Values map[string]struct{ Current, Previous string }
	}
	if err := s.Do(ctx, http.MethodPost, "/v1/open", object{"path": s.name}, &opened); err != nil {
		return err
	}
	if key := opened.Values["KEY"]; key.Previous != s.first || key.Current == "" || key.Current == s.first {
		return errors.New("the answer does not hold a new value beside the old one")
	}
	return nil
}

// rotateOnSchedule backdates the secret so that it is not quite due. The API would
// queue one that is, and the scheduler would go untried.
func (s *smoke) rotateOnSchedule(ctx context.Context) error {
	if err := s.put(ctx, object{"options": object{"last_rotated_at": time.Now().AddDate(0, 0, -30).Add(3 * time.Second)}}); err != nil {
		return err
	}
	return s.await(ctx, 3, "the scheduler")
}

func (s *smoke) await(ctx context.Context, version int, awaited string) error {
	for {
		var now struct {
			Version   int
			LastError string `json:"last_error"`
		}
		switch err := s.Do(ctx, http.MethodGet, "/v1/status/"+s.path(), nil, &now); {
		case ctx.Err() != nil:
			return fmt.Errorf("version %d never came: read the log of %s", version, awaited)
		case err != nil:
			return err
		case now.LastError != "":
			return errors.New(now.LastError)
		case now.Version >= version:
			return nil
		}
		time.Sleep(500 * time.Millisecond)
	}
}

func (s *smoke) cleanUp(ctx context.Context) error {
	if !s.created {
		return nil
	}
	err := s.Do(ctx, http.MethodDelete, "/v1/secrets/"+s.path()+"?permanent=true", nil, nil)
	if client.StatusOf(err) == http.StatusNotFound {
		err = nil
	}
	return errors.Join(err, s.Do(ctx, http.MethodDelete, "/v1/rotation/policies/"+s.policy.ID, nil, nil))
}
