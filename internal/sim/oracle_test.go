package sim

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// The oracle's checks in this file run as things happen. Each allowance, for what no
// engine could prevent, is a comment that begins with "Allowed".

// observed is what the API has said of a secret.
type observed struct {
	status status
	// lone means that its strategy has one database user, and so room for one password.
	lone bool

	version    int
	value      version
	current    *credential
	switchedAt moment
	// versions has each version's credential, and ever also those from before a restore or a permanent delete.
	versions map[int]*credential
	ever     map[int][]*credential
	// stale means that Keyturn has been restored from a backup that lacks the current credential.
	stale bool

	// waiving counts the unanswered requests to go without grace, and waived says that one may have been taken.
	waiving int
	waived  bool
	// idempotencyKeys are by request id, and effects has the requests and keys that have made a version.
	idempotencyKeys map[string]string
	effects         map[string]bool
	writers         []*writer
}

func newObserved() observed {
	return observed{versions: map[int]*credential{}, ever: map[int][]*credential{}, idempotencyKeys: map[string]string{}, effects: map[string]bool{}}
}

// forget drops what Keyturn itself has lost, in a restore or a permanent delete.
func (s *subject) forget() {
	ever := s.ever
	s.observed, s.remembered = newObserved(), nil
	s.ever = ever
	for _, c := range s.credentials {
		c.grace = moment{}
	}
}

func (s *subject) exists() bool { return s.status.Path != "" }

// moment is a time by the true clock and by Keyturn's.
type moment struct{ real, wall time.Time }

func (w *world) in(d time.Duration) moment { return moment{time.Now().Add(d), w.now().Add(d)} }

// before reports whether a moment has yet to come by both clocks.
//
// Allowed: a commit may land up to ten seconds after it has read the clock.
func (w *world) before(m moment) bool {
	const slack = 11 * time.Second
	return time.Now().Add(slack).Before(m.real) && w.now().Add(slack).Before(m.wall)
}

// refresh reads the secret's description, and its value if a delete has hidden that.
func (w *world) refresh(s *subject) {
	existed := s.exists()
	if s.status = decode[status](w.get(s, "/v1/status/"+s.path)); !s.exists() {
		return
	}
	if saved := s.status.Strategy; saved.Type == s.kind {
		s.savedHost, s.savedUsers, s.lone = cmp.Or(saved.Host, hostOf(saved.URL)), saved.Users, len(saved.Users) == 1
	}
	if before := s.version; !existed {
		if w.observe(s); s.version != before {
			s.switchedAt = moment{} // it came at some time while the secret was deleted
		}
	}
}

// observe reads the current value, and judges it if it is new.
func (w *world) observe(s *subject) {
	v := decode[version](w.get(s, "/v1/secrets/"+s.path))
	if v.Version == 0 || v.Version == s.version {
		return
	}
	c, first := w.credentialIn(s, v.Data), s.version == 0
	w.note(s, "version %d is current: %s", v.Version, c)
	if c == nil {
		w.fail(s, 2, "version %d holds no credential: %s", v.Version, string(v.Data))
		return
	}
	if !first || v.Version == 1 && !w.deployment.paused {
		if w.rotations++; s.host != "" {
			w.atTargets++
		}
		w.checkSwitch(s, v.Version, c)
		w.checkEvent(s, v.Version)
		s.switchedAt = w.in(0)
	}
	if old := s.current; old != nil && old != c {
		old.grace, old.heldBy = w.in(grace), w.holders(s, old)
		w.heldAtSwitch += int64(len(old.heldBy))
	}
	if s.waived || s.waiving > 0 {
		for _, old := range s.credentials {
			old.grace = moment{}
		}
	}
	s.version, s.value, s.current, s.stale, s.waived = v.Version, v, c, false, false
	s.versions[v.Version], s.ever[v.Version] = c, append(s.ever[v.Version], c)
	s.remembered, c.shown = append(s.remembered, v), true
	c.putWithNoTarget = c.putWithNoTarget || s.exists() && s.status.Strategy.Type != s.kind
}

// checkSwitch judges a version as it becomes current.
func (w *world) checkSwitch(s *subject, version int, c *credential) {
	if version != s.version+1 {
		w.fail(s, 4, "version %d follows version %d", version, s.version)
	}
	// Allowed: a late write has ended it since it was verified.
	if !c.works() && !c.endedLate {
		w.fail(s, 2, "%s has become current, and does not work", c)
	}
	// Allowed: a late write has undone the copy.
	lacking := func(d *document) bool { return d.holds != c && !d.writtenLate }
	// Allowed: the switch cannot wait if the backup's value is stale, or if a lone user's
	// password is overwritten. That user at another address may be on the same server.
	overwrites := s.lone && (s.current == nil || s.current.handle == c.handle)
	if d := w.findCopy(s, lacking); d != nil && !overwrites && !s.stale {
		w.fail(s, 2, "%s has become current, and %s lacks it", c, d.uri)
	}
}

// findCopy returns one of the secret's stores that fits, or nil.
func (w *world) findCopy(s *subject, fits func(*document) bool) *document {
	find := func() *document {
		for _, uri := range s.status.Stores {
			if d := w.documents[uri]; fits(d) {
				return d
			}
		}
		return nil
	}
	if find() == nil {
		return nil
	}
	w.refresh(s) // an edit may just have taken it away
	return find()
}

// checkEvent finds a new version's event in the trail, and judges what brought it about.
func (w *world) checkEvent(s *subject, version int) {
	for e := range list[auditRecord](w, s, "/v1/audit?limit=1&type=SECRET_ROTATED&path="+s.path) {
		if e.NewVersion != version || s.effects[e.ID] {
			continue
		}
		// Allowed: a policy that is deleted before the commit no longer names its webhook.
		if s.effects[e.ID] = true; w.livePolicies[e.PolicyName] != "" {
			w.await(s, delivery{policyReceiver, e.ID})
		}
		if s.team == "shop" {
			w.await(s, delivery{shopReceiver, e.ID})
		}
		if e.Actor == "scheduler" {
			w.checkSchedule(s)
		} else {
			w.checkOneEffect(s, e.RequestID)
		}
		return
	}
	w.fail(s, 6, "version %d has no event in the trail", version)
}

func (w *world) checkSchedule(s *subject) {
	// Allowed: after a crash or a stall, work waits for a lease to end, and then for a backoff.
	const recovery, prompt = 5 * time.Minute, 10 * time.Second
	w.scheduled++
	due := moment{s.switchedAt.real.Add(interval), s.switchedAt.wall.Add(interval)}
	if s.switchedAt.real.IsZero() { // the first version, or the first since a restore
		return
	}
	madeDue := s.askedByPolicy && s.wasManual
	if s.askedByPolicy = false; w.before(due) && !madeDue {
		w.fail(s, 4, "the schedule has made two versions within %s", time.Since(s.switchedAt.real).Round(time.Second))
	}
	// Allowed: Keyturn dates a version a step before its commit lands, and the clock may go back in between.
	landed := s.switchedAt.real.Truncate(step)
	if late := w.now().Sub(due.wall) - w.steppedAt[landed] - w.steppedAt[landed.Add(-step)]; s.shielded && late > prompt && w.disturbedAt.Add(recovery).Before(due.real) {
		w.fail(s, 8, "it is %s late, though all that it needs is well", late)
	}
}

func (w *world) checkOneEffect(s *subject, requestID string) {
	cause := cmp.Or(s.idempotencyKeys[requestID], requestID)
	if s.effects[cause] {
		w.fail(s, 4, "one request has made two versions")
	}
	s.effects[cause] = true
}

// checkSaved runs as Keyturn sends a target a password.
func (w *world) checkSaved(s *subject, c *credential) {
	if c.shown || w.pending(s) == c {
		return
	}
	// Allowed: a deleted secret cannot be read.
	if w.refresh(s); s.exists() && s.incarnation == 0 {
		w.fail(s, 1, "a target is sent %s, which is not in the table", c)
	}
}

func (w *world) pending(s *subject) *credential {
	c := w.credentialIn(s, decode[version](w.get(s, "/v1/secrets/"+s.path+"?version=pending")).Data)
	if c != nil {
		c.shown = true
	}
	return c
}

// isCandidate names the rotation, as ?version=pending falls back on a cancelled one's value.
func (w *world) isCandidate(s *subject, c *credential) bool {
	w.refresh(s)
	id := s.status.LastRotationID
	return w.credentialIn(s, decode[version](w.get(s, "/v1/secrets/"+s.path+"?rotation="+id)).Data) == c &&
		decode[struct{ Status string }](w.get(s, "/v1/rotations/"+id)).Status == "pending"
}

// checkCopy runs as Keyturn sends a store a value.
func (w *world) checkCopy(d *document, c *credential) {
	// Allowed: a late write has ended it, and Keyturn has yet to look.
	if s := d.owner; c == nil || !c.works() && !c.endedLate {
		w.fail(s, 2, "%s is sent %s, which does not work", d.uri, c)
	} else if s.stale && c != s.current {
		w.fail(s, 2, "%s is sent %s, on the strength of a stale backup", d.uri, c)
	}
}

// checkIssuer runs as Keyturn sends a target a revocation.
func (w *world) checkIssuer(s *subject, t *target, handle string) {
	if t.issued[handle] {
		return
	}
	// Allowed: after a crash, Keyturn cannot know that its candidate never left for this target.
	for c := range w.listCredentials(s) {
		if s.kind != "webhook" && c.State == "retiring" && len(c.Versions) == 0 && w.targetOf(c.Target) == t {
			return
		}
	}
	// Allowed: the same, where a delete hides the list.
	if w.refresh(s); s.kind == "webhook" || s.exists() && s.incarnation == 0 {
		w.fail(s, 9, "%s is told to revoke %s, which it never issued", t.name, handle)
	}
}

// checkEnd runs as a call for the secret s revokes a credential, or overwrites it.
//
// Allowed: a late write is not judged here. What it undoes must be right again at rest.
func (w *world) checkEnd(s *subject, c *credential, overwritten bool) {
	if c.owner != s {
		w.fail(s, 10, "it has ended %s, which belongs to %s", c, c.owner.path)
		return
	}
	if overwritten {
		// Allowed: a lone user has room for one password.
		if w.refresh(s); s.lone {
			return
		}
	}
	// Allowed: a late write has put it back in a store, and Keyturn has yet to look.
	serving := w.findCopy(s, func(d *document) bool { return d.holds == c && !d.writtenLate })
	switch {
	case c == s.current && overwritten:
		w.fail(s, 3, "the current credential, %s, is overwritten", c)
	case c == s.current:
		w.fail(s, 9, "the current credential, %s, is revoked", c)
	case w.before(c.grace) && !s.waived && s.waiving == 0:
		w.fail(s, 3, "%s is ended %s before its grace is over", c, time.Until(c.grace.real).Round(time.Second))
	case serving != nil:
		w.fail(s, 9, "%s is ended while %s serves it", c, serving.uri)
	case !overwritten && s.visitors > 0 && w.isCandidate(s, c):
		w.fail(s, 9, "the candidate, %s, is revoked", c)
	default:
		w.checkConsumers(s, c)
	}
}

// checkLogin runs after each of a person's operations. Only a lone user's current
// password may be dead, and then Keyturn must know that it is not done.
func (w *world) checkLogin(s *subject) {
	c := s.current
	// Allowed: a late write has ended it, and Keyturn has yet to look.
	if c == nil || c.works() || c.endedLate || !s.exists() {
		return
	}
	if s.status.Status != "error" && s.status.Status != "rotating" && !s.stale {
		w.fail(s, 1, "the current credential, %s, is dead, and the status is %s", c, s.status.Status)
	}
}

// writer is a call that is changing a target or a store.
type writer struct {
	ctx     context.Context
	process *process
	place   string
}

// checkOneWriter runs as a write is sent. What it returns is called when the write is over.
func (p *process) checkOneWriter(ctx context.Context, c call) (done func()) {
	s, this := c.subject, &writer{ctx, p, c.place}
	if p.deployment.paused && p.deployment != p.world.deployment {
		p.fail(s, 2, "a paused deployment sends a %s to %s", c.verb, c.place)
	}
	// Allowed: a secret that was deleted for good finishes its work beside its successor.
	if s.incarnation == 0 && slices.ContainsFunc(s.writers, func(other *writer) bool {
		return other.place == c.place && other.ctx.Err() == nil && !other.process.dead()
	}) {
		p.fail(s, 4, "two workers are changing %s at once", c.place)
	}
	s.writers = append(s.writers, this)
	return func() { s.writers = slices.DeleteFunc(s.writers, func(other *writer) bool { return other == this }) }
}

func (w *world) checkReadIsOnRecord(s *subject, a answer) {
	for e := range list[auditRecord](w, s, "/v1/audit?limit=5&type=SECRET_READ&path="+s.path) {
		if e.RequestID == a.requestID {
			return
		}
	}
	w.fail(s, 6, "a value was returned, and its read is not on record")
}
