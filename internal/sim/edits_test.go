package sim

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// editStrategy saves the subject's strategy, and then takes over whatever Keyturn has.
func (w *world) editStrategy(s *subject, options object) {
	if w.refresh(s); s.exists() {
		w.ask(s, s.put(object{"strategy": s.strategy(), "options": options}))
		w.refresh(s)
	}
	s.host, s.users = s.savedHost, s.savedUsers
}

func (w *world) moveTarget(s *subject) {
	// A user with no admin could not log in there, and a key that was put with no
	// strategy is taken to be from the next target.
	if s.host != "" && !s.selfServed && (s.current == nil || !s.current.putWithNoTarget) {
		s.host = otherHost(s.host)
		w.editStrategy(s, object{})
	}
}

func (w *world) respellTarget(s *subject) {
	if s.host == "" {
		return
	}
	options := object{}
	if w.chance(40) && w.onlyUses(s, w.targets[s.host]) {
		options["target_moved"] = true
	}
	s.host = otherSpelling(s.host)
	w.editStrategy(s, options)
}

// onlyUses reports whether all of the secret's credentials are at one target. Only then
// is it true to say that the target has moved.
func (w *world) onlyUses(s *subject, t *target) bool {
	for c := range w.listCredentials(s) {
		if c.State != "revoked" && !strings.Contains(c.Target, t.name) && (c.State != "abandoned" || len(c.Versions) == 0) {
			return false
		}
	}
	return true
}

func (w *world) changeUsers(s *subject) {
	if s.kind == "sql" && !s.selfServed {
		s.users = s.usersNamed(pick(w, "ab", "ba", "bc", "cd", "a", "b"))
		w.editStrategy(s, object{})
	}
}

func (w *world) removeStrategy(s *subject) {
	if w.refresh(s); !s.exists() {
		return
	}
	s.wasManual = true
	w.ask(s, s.put(object{"strategy": pick[any](w, nil, object{"type": "manual"})}))
	if w.chance(70) {
		w.wait(w.upTo(interval))
		w.editStrategy(s, object{})
	}
}

func (w *world) changeStores(s *subject) {
	if w.refresh(s); !s.exists() {
		return
	}
	stores := append([]string{}, s.status.Stores...)
	if len(stores) > 0 && w.chance(30*len(stores)) {
		stores = stores[1:]
	} else {
		stores = append(stores, w.newDocument(s))
	}
	w.ask(s, s.put(object{"stores": stores}))
}

func (w *world) deleteSecret(s *subject) {
	if w.refresh(s); s.exists() && w.chance(25) {
		w.deleteForGood(s)
	} else {
		w.ask(s, request{route: "DELETE /v1/secrets/" + s.path, token: s.team + "-writer"})
	}
	w.refresh(s)
	w.wait(w.upTo(interval))
	w.bringBack(s)
}

func (w *world) deleteForGood(s *subject) {
	w.insist(s, request{route: "DELETE /v1/secrets/" + s.path + "?permanent=true"})
	if w.refresh(s); !s.exists() {
		s.incarnation++
		s.forget()
	}
}

// bringBack undoes a delete, or makes the secret anew.
func (w *world) bringBack(s *subject) {
	if w.refresh(s); s.exists() {
		return
	}
	w.insist(s, s.post("/v1/restore"))
	if w.refresh(s); !s.exists() && s.version == 0 {
		if s.kind == "sql" { // the deleted secret may still be at work on its own users
			s.users = s.usersNamed(string([]rune{rune('à' + 2*s.incarnation), rune('á' + 2*s.incarnation)}[:len(s.users)]))
		}
		w.create(s, w.rng.IntN(3))
	}
}

func (w *world) addPolicy(team string) {
	body := object{
		"name": team + "-" + time.Now().Format("02-150405.0"), "interval": interval.String(), "grace_period": grace.String(),
		"max_attempts": 2 + w.rng.IntN(5), "webhook_ids": []string{w.webhookID},
	}
	if w.consumersWait && slices.Contains(teams, team) {
		body["wait_for_consumers"] = waitForConsumers.String()
	}
	if team == "bulk" {
		delete(body, "webhook_ids")
	}
	w.insist(nil, request{route: "POST /v1/rotation/policies", body: body})
	for policy := range list[struct{ ID, Name string }](w, nil, "/v1/rotation/policies?limit=100") {
		if policy.Name == body["name"] {
			w.policies[team] = policy.ID
		}
		if policy.Name == body["name"] && body["webhook_ids"] != nil {
			w.livePolicies[policy.Name] = policy.ID
		}
	}
}

func (w *world) policyRoute(method, team string) string {
	return method + " /v1/rotation/policies/" + w.policies[team]
}

func (w *world) editPolicy(s *subject) {
	w.ask(s, request{route: w.policyRoute("PATCH", s.team), body: pick(w,
		object{"interval": pick(w, interval, interval+5*time.Minute).String()},
		object{"grace_period": pick(w, grace, 2*grace, 4*grace).String()},
		object{"after_grace": pick(w, "deny", "flag")},
		object{"warn_before": pick(w, "5m", "10m,1m")},
		object{"max_attempts": 1 + w.rng.IntN(6)},
		object{"is_active": w.chance(70)},
	)})
}

func (w *world) rotatePolicy(s *subject) {
	r := request{route: w.policyRoute("POST", s.team) + "/rotate", body: object{}}
	if w.chance(70) {
		r.body["secret_paths"] = []string{s.path}
	}
	for _, member := range w.subjects {
		if member.team == s.team {
			member.touched, member.askedByPolicy = true, true
		}
	}
	w.askTwice(s, r)
}

// deletePolicy comes just after a rotation, whose event is then still in the outbox.
func (w *world) deletePolicy(s *subject) {
	if w.chance(70) { // it costs the team hours of rotations
		return
	}
	w.putNew(s)
	maps.DeleteFunc(w.livePolicies, func(_, id string) bool { return id == w.policies[s.team] })
	w.note(nil, "the policy of %s is deleted", s.team)
	w.noPolicyUntil[s.team] = time.Now().AddDate(1, 0, 0)
	defer func() { w.noPolicyUntil[s.team] = time.Now() }()
	w.insist(nil, request{route: w.policyRoute("DELETE", s.team)})
	w.wait(w.upTo(5 * time.Minute))
	w.addPolicy(s.team)
	for _, member := range w.subjects {
		if member.team == s.team {
			w.attach(member)
		}
	}
}

func (w *world) attach(s *subject) {
	w.insist(s, request{route: w.policyRoute("POST", s.team) + "/secrets", body: object{"secret_path": s.path}})
}

// putSettingsRight gives every secret its strategy and its team's policy back.
func (w *world) putSettingsRight() {
	for _, s := range w.subjects {
		if w.bringBack(s); s.exists() && s.status.Strategy.Type != s.kind {
			w.editStrategy(s, object{})
		}
		if s.exists() && s.status.PolicyID != w.policies[s.team] {
			w.attach(s)
		}
	}
}

func (w *world) setPolicies(verb string) {
	w.note(nil, "the operator %ss every policy", verb)
	for _, team := range append([]string{"quiet", "bulk"}, teams...) {
		w.must(nil, request{route: w.policyRoute("POST", team) + "/" + verb})
	}
}

func hostOf(url string) string {
	return strings.TrimSuffix(strings.TrimPrefix(url, "https://"), "/rotate")
}
