package sim

import (
	"fmt"
	"strings"
)

// subject is one secret of the simulation.
type subject struct {
	team, name, path string
	// kind is its strategy's type, and host and users are what a person has last asked that to have.
	kind, host string
	users      []string
	// savedHost and savedUsers are what Keyturn last had.
	savedHost  string
	savedUsers []string
	// selfServed means a lone database user with no admin.
	selfServed bool
	// plain means that the value is a string, and not an object.
	plain         bool
	reusesHandles bool
	keepsPrevious bool
	// shielded subjects meet no fault and no person, and show what the others' troubles cost them.
	shielded bool
	outages  []outage

	// busy means that a person is giving it a value or changing its settings. Nobody
	// else does so meanwhile, or a key made at one vendor could be put under another.
	busy     bool
	visitors int
	// touched means that a person has come by since the last backup.
	touched bool
	// askedByPolicy and wasManual together mean that a person may have made it due early.
	askedByPolicy, wasManual bool
	// incarnation rises when it is deleted for good.
	incarnation int
	credentials []*credential
	consumers   []*consumer
	// remembered has the values that people have read, and may put again.
	remembered []version
	observed
}

func (w *world) addSubject(s *subject) *subject {
	s.path = s.team + "/" + s.name
	s.observed = newObserved()
	w.subjects, w.byPath[s.path] = append(w.subjects, s), s
	return s
}

func (s *subject) usersNamed(letters string) (users []string) {
	for _, letter := range letters {
		users = append(users, fmt.Sprintf("%s_%c", s.name, letter))
	}
	return users
}

func (s *subject) strategy() object {
	switch s.kind {
	case "webhook":
		return object{"type": s.kind, "url": "https://" + s.host + "/rotate", "signing_secret": "signing-secret"}
	case "cache":
		return object{"type": s.kind, "host": s.host, "user": s.name, "revoke_previous": !s.keepsPrevious}
	case "sql":
		settings := object{"type": s.kind, "host": s.host, "users": s.users, "revoke_previous": !s.keepsPrevious || len(s.users) == 1}
		if len(s.users) == 1 {
			settings["verify_query"] = "SELECT 1"
		}
		if !s.selfServed {
			settings["admin"] = object{"username": "admin", "password": adminPassword}
		}
		return settings
	default:
		return object{"type": s.kind}
	}
}

func (s *subject) valueOf(c *credential) any {
	switch {
	case s.kind == "sql":
		return object{"username": c.handle, "password": c.text}
	case s.plain:
		return c.text
	default:
		return object{"key": c.text, "region": "eu"}
	}
}

// makeByHand is a person making a credential at the secret's target. In a database it
// replaces the first user's password.
func (w *world) makeByHand(s *subject) *credential {
	c := w.newCredential(s)
	switch t := w.targets[s.host]; s.kind {
	case "webhook":
		t.accept(fmt.Sprint("by-hand-", w.next()), c)
	case "cache":
		t.accept(hash(c.text), c)
	case "sql":
		t.accept(s.users[0], c)
	}
	w.note(s, "a person makes %s", c)
	return c
}

// putOf returns the body that puts a credential, with its handle where only the vendor knows that.
func (s *subject) putOf(c *credential) object {
	options := object{}
	if s.kind == "webhook" {
		options["handle"] = c.handle
	}
	return object{"data": s.valueOf(c), "options": options}
}

func (s *subject) put(body object) request {
	return request{route: "PUT /v1/secrets/" + s.path, body: body}
}

func (s *subject) post(route string) request {
	return request{route: "POST " + route, body: object{"path": s.path}}
}

// create saves the secret, with a first value that a person has made or with none.
func (w *world) create(s *subject, stores int) answer {
	body := object{"options": object{}}
	if s.selfServed || s.kind == "manual" || s.incarnation > 0 || !s.shielded && w.chance(50) {
		if body = s.putOf(w.makeByHand(s)); w.chance(30) {
			body["options"] = object{} // nobody knows the first key's handle
		}
	}
	if login, ok := body["data"].(object); ok && len(s.users) == 2 && s.incarnation == 0 && w.chance(50) {
		// The application came first, and has its own name for the key.
		w.must(s, s.put(object{"data": object{"user": login["username"], "password": login["password"]}}))
		delete(body, "data")
	}
	uris := []string{}
	for range stores {
		uris = append(uris, w.newDocument(s))
	}
	body["strategy"], body["stores"] = s.strategy(), uris
	body["options"].(object)["rotation_policy_id"] = w.policies[s.team]
	defer w.refresh(s)
	return w.insist(s, s.put(body))
}

// otherSpelling returns the other name of a host.
func otherSpelling(host string) string {
	if short, ok := strings.CutSuffix(host, alias); ok {
		return short
	}
	return host + alias
}

// otherHost returns another target of the same kind.
func otherHost(host string) string { return strings.NewReplacer("1", "2", "2", "1").Replace(host) }
