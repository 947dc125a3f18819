package sim

import (
	"fmt"
	"strings"
)

// alias makes another spelling of a host.
const alias = ".internal"

// target is a vendor, a database or a cache: what it accepts, by handle.
type target struct {
	name string
	held map[string]*credential
	// issued has each handle that it has ever had.
	issued map[string]bool
	// answers has a vendor's key for each request id.
	answers map[string]*credential
}

// credential is one key or password, and what the oracle has seen of it.
type credential struct {
	name, text string
	owner      *subject
	// at is nil for a value that no target has been sent.
	at     *target
	handle string

	// shown means that the API has returned it.
	shown bool
	// putWithNoTarget means that it became current while its secret had no strategy.
	putWithNoTarget bool
	// grace is how long it must go on working, since a newer one replaced it.
	grace moment
	// heldBy are the consumers that held it then.
	heldBy []*consumer
	// endedLate and revivedLate say that a late write was the last to touch it.
	endedLate, revivedLate bool
}

func (c *credential) String() string {
	switch {
	case c == nil:
		return "nothing"
	case c.at == nil:
		return c.name
	default:
		return fmt.Sprintf("%s (%.24s at %s)", c.name, c.handle, c.at.name)
	}
}

func (c *credential) works() bool {
	return c != nil && (c.at == nil && c.owner.host == "" || c.at != nil && c.at.held[c.handle] == c)
}

// credential returns the one with this text, which may be new.
func (w *world) credential(s *subject, text string) *credential {
	c := w.credentials[text]
	if c == nil {
		c = &credential{name: fmt.Sprint("k", len(s.credentials)+1), text: text, owner: s}
		w.credentials[text], s.credentials = c, append(s.credentials, c)
	}
	return c
}

// credentialIn returns the credential that a value or a document holds, or nil.
func (w *world) credentialIn(s *subject, value []byte) *credential {
	for text := range secretsIn(value) {
		return w.credential(s, string(text))
	}
	return nil
}

// newCredential is what a vendor or a person makes.
func (w *world) newCredential(s *subject) *credential {
	text := fmt.Sprintf("Key%dx", w.next())
	return w.credential(s, text+strings.Repeat("Z", secretLength-len(text)))
}

// accept makes the target hold a credential, in place of any other with that handle.
func (t *target) accept(handle string, c *credential) {
	c.at, c.handle, c.endedLate = t, handle, false
	t.held[handle], t.issued[handle] = c, true
}

// set is a call from Keyturn that gives a handle a credential, or with nil revokes it.
func (w *world) set(s *subject, t *target, handle string, c *credential, late bool) {
	old := t.held[handle]
	if old != nil && old != c {
		w.note(s, "%s ends", old)
		old.endedLate = late
		if !late {
			w.checkEnd(s, old, c != nil)
		}
		delete(t.held, handle)
	}
	if c != nil {
		t.accept(handle, c)
		c.revivedLate = late
		w.note(s, "%s works", c)
	}
}
