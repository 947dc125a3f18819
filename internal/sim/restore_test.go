package sim

import (
	"slices"
	"time"
)

// moveToBackup takes a backup, lets the deployment go on, and then replaces it by one
// that is restored from the backup, by the steps of docs/backup.md.
func (w *world) moveToBackup() {
	// What is changed in the settings after a backup is lost by design, so people keep to values.
	operations := w.operations
	w.sendPeopleHome()
	w.operations = slices.DeleteFunc(slices.Clone(operations), func(op operation) bool { return op.settings })
	w.behind.Store(0) // package backup reads the true time
	w.disturb(interval)
	w.visit(w.someSecret())
	w.wait(w.upTo(interval))

	old, restored := w.deployment, w.newDeployment()
	restore, err := takeBackup(old)
	w.note(nil, "a backup is taken")
	for _, s := range w.subjects {
		s.touched = s.visitors > 0
	}
	w.goOn(pick(w, time.Second, interval, 3*interval))
	if err == nil {
		err = restore(restored)
	}
	if err != nil {
		w.fail(nil, 1, "a backup does not restore: %v", err)
		return
	}
	w.restores++
	w.note(nil, "the backup is restored")
	restored.paused = true
	w.startAll(restored)
	w.goOn(pick(w, time.Second, interval))

	w.sendPeopleHome()
	w.stopAndSwitch(old, restored)
	w.followRunbook()
	w.operations = operations
}

func (w *world) goOn(atMost time.Duration) {
	for range w.rng.IntN(3) {
		w.visit(w.someSecret())
	}
	w.wait(w.upTo(atMost))
}

// stopAndSwitch keeps, as each secret's current credential, the one that is really in use.
func (w *world) stopAndSwitch(old, restored *deployment) {
	old.stopped = true
	for _, p := range old.running {
		p.kill()
	}
	w.note(nil, "the old deployment is stopped")
	for _, s := range w.subjects {
		if w.refresh(s); s.exists() && !s.current.works() { // a lone user's password has just changed
			s.value = decode[version](w.get(s, "/v1/secrets/"+s.path+"?version=pending"))
			s.current = w.credentialIn(s, s.value.Data)
		}
	}
	w.deployment = restored
	clear(w.awaited) // the old outbox is gone
	for _, s := range w.subjects {
		// The backup knows nothing of later values, nor of what they were promised.
		inUse, value := s.current, s.value
		s.forget()
		w.observe(s)
		if s.stale = s.current != inUse; s.stale {
			s.current, s.value = inUse, value
		}
		w.note(s, "%s is in use; the backup is stale: %v", inUse, s.stale)
	}
}

// followRunbook sees to each secret before the resume. It may overlook one that only
// the schedule has changed: Keyturn must then hold that by itself, and do no harm.
func (w *world) followRunbook() {
	for _, s := range w.subjects {
		if s.touched || w.chance(50) {
			w.correct(s)
		}
	}
	w.must(nil, request{route: "POST /v1/resume"})
	w.note(nil, "the deployment is resumed")
	w.deployment.paused = false
	for _, p := range w.deployment.running {
		go p.work()
	}
	w.wait(time.Minute + w.upTo(2*interval))
	for _, s := range w.subjects {
		if w.refresh(s); s.status.Held || s.stale && s.exists() {
			w.release(s)
		}
	}
	w.disturb(0)
}

// correct puts the value that is in use, or cancels the backup's rotation.
func (w *world) correct(s *subject) {
	if w.refresh(s); !s.exists() {
		return
	}
	if !s.stale || s.current == nil {
		if s.status.LastRotationID != "" {
			w.insist(s, request{route: "POST /v1/rotations/" + s.status.LastRotationID + "/cancel"})
		}
		return
	}
	body := s.putOf(s.current)
	if body["data"] = s.value.Data; s.current.at != w.targets[s.host] { // a handle would say that this target issued it
		delete(body, "options")
	}
	if a := w.insist(s, s.put(body)); a.refused() && s.current.at == w.targets[s.host] {
		w.fail(s, 1, "the value in use cannot be put after a restore: %s", a)
	}
}

// release ends the hold on a restored secret.
func (w *world) release(s *subject) {
	w.correct(s)
	if w.refresh(s); s.status.Held && !s.stale {
		w.insist(s, s.post("/v1/confirm"))
	}
}
