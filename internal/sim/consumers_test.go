package sim

import (
	"fmt"
	"time"
)

// waitForConsumers is the wait of every team's policy, in the lives that have consumers.
const waitForConsumers = 30 * time.Minute

// consumer is a program that reads one secret, and reports what it holds. It lags,
// freezes, dies without a word, and may lie about its version.
type consumer struct {
	name string
	// holds is the credential that it uses and has truly reported, from since on.
	holds *credential
	since moment
	// in says for which life of the secret and the deployment that was.
	in era
}

type era struct {
	deployment  *deployment
	incarnation int
}

func (w *world) eraOf(s *subject) era { return era{w.deployment, s.incarnation} }

// startConsumers gives each secret that people work on a few consumers, until the storms end.
func (w *world) startConsumers() {
	for _, s := range w.subjects[:len(w.subjects)-*generated] {
		for i := 0; w.consumersWait && !s.shielded && i < w.rng.IntN(3); i++ {
			c := &consumer{name: fmt.Sprint(s.name, "-app", w.next())}
			s.consumers = append(s.consumers, c)
			w.after(w.upTo(time.Minute), func() { w.consume(s, c) })
		}
	}
}

func (w *world) consume(s *subject, c *consumer) {
	defer func() { c.holds = nil }() // it has died, and its last report stays behind
	for w.faultRate > 0 && !w.over() && !w.chance(3) {
		w.reload(s, c)
		w.wait(w.upTo(pick(w, 5*time.Minute, 14*time.Minute, 14*time.Minute, 2*waitForConsumers)))
	}
}

func (w *world) reload(s *subject, c *consumer) {
	in := w.eraOf(s)
	v := decode[version](w.get(s, "/v1/secrets/"+s.path))
	if c.holds = nil; v.Version == 0 || s.stale {
		return
	}
	says, since := v.Version, w.in(0)
	if w.chance(10) {
		says = pick(w, max(says-1, 1), says+1, 1000)
	}
	a := w.ask(nil, request{route: "POST /v1/consumers", body: object{"name": c.name, "holds": object{s.path: says}}, token: s.team + "-admin"})
	w.note(s, "%s holds version %d, says %d, and gets %s", c.name, v.Version, says, a)
	// Allowed: a report that arrives after the switch may come too late for the grace period.
	if a.ok() && says == v.Version && s.version == v.Version {
		c.holds, c.since, c.in = s.current, since, in
	}
}

// holders returns the consumers that are owed a credential which has just been replaced.
//
// Allowed: a consumer that had been silent for 15 minutes by then is taken for dead.
func (w *world) holders(s *subject, old *credential) (owed []*consumer) {
	const silence = 15 * time.Minute
	for _, c := range s.consumers {
		if c.holds == old && c.in == w.eraOf(s) && w.before(moment{c.since.real.Add(silence), c.since.wall.Add(silence)}) {
			owed = append(owed, c)
		}
	}
	return owed
}

// checkConsumers runs as a credential is ended: while a live consumer holds it and the limit has not passed, it must work.
func (w *world) checkConsumers(s *subject, ended *credential) {
	limit := moment{ended.grace.real.Add(waitForConsumers), ended.grace.wall.Add(waitForConsumers)}
	for _, c := range ended.heldBy {
		// Allowed: with no policy, nothing waits.
		if c.holds == ended && c.in == w.eraOf(s) && w.before(limit) && !s.waived && s.waiving == 0 && ended.grace.real.Add(-grace).After(w.noPolicyUntil[s.team]) {
			w.fail(s, 3, "%s is ended while %s holds it", ended, c.name)
		}
	}
}

// dismissConsumers is a person clearing away the dead, whose reports would hold up the next rotation.
// The listing may call a database, which the oracle's own requests must not.
func (w *world) dismissConsumers() {
	listed := w.must(nil, request{route: "GET /v1/consumers?limit=1000"})
	for _, c := range decode[struct{ Data []struct{ ID string } }](listed).Data {
		w.insist(nil, request{route: "DELETE /v1/consumers/" + c.ID})
	}
}
