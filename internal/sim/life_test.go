package sim

import (
	"fmt"
	"time"
)

// No policy ever has a shorter interval or grace period than these.
const (
	interval = 20 * time.Minute
	grace    = 8 * time.Minute
)

var teams = []string{"shop", "billing"}

// live is one seed's story: a few storms of faults and requests, each followed by a
// calm in which everything must come right.
func (w *world) live() {
	w.consumersWait = w.seed%3 == 1
	w.setUp()
	if w.seed%64 == 2 {
		w.moveACrowd()
		return
	}
	w.addSecrets()
	for range 3 {
		// Each storm has its own mix, so that rare pairs of operations are common in some.
		w.faultRate, w.operations = pick(w, 3, 10, 20, 50), w.someOperations()
		w.startConsumers()
		if w.noLateWrites = w.chance(15); w.noLateWrites {
			w.storm(time.Hour)
			w.moveToBackup()
		}
		w.storm(4 * time.Hour)
		w.calm()
	}
}

func (w *world) setUp() {
	w.deployment = w.newDeployment()
	w.startAll(w.deployment)
	w.must(nil, request{route: "PUT /v1/stores/mem", body: object{"scheme": "mem", "allowed": []string{"app"}}})
	w.must(nil, request{route: "POST /v1/webhooks", body: object{
		"name": shopReceiver, "url": "https://" + shopReceiver, "events": []string{"secret.rotated"}, "filters": object{"path_prefix": "shop"},
	}})
	w.webhookID = decode[struct{ ID string }](w.must(nil, request{route: "POST /v1/webhooks", body: object{
		"name": policyReceiver, "url": "https://" + policyReceiver, "events": []string{"secret.rotated", "rotation.failed"},
	}})).ID
	for _, team := range teams {
		w.addToken(team+"-admin", team, "read", "write", "rotate", "audit", "admin")
		w.addToken(team+"-writer", team, "write")
		w.addPolicy(team)
	}
	w.addPolicy("quiet")
	w.addPolicy("bulk")
}

func (w *world) addToken(name, prefix string, actions ...string) {
	body := object{"name": name, "actions": actions, "prefixes": []string{prefix}}
	w.tokens[name] = decode[struct{ Token string }](w.must(nil, request{route: "POST /v1/tokens", body: body})).Token
}

func (w *world) addSecrets() {
	for _, s := range []*subject{
		{team: "shop", name: "payments", kind: "webhook", host: "vendor1", plain: true},
		{team: "shop", name: "maps", kind: "webhook", host: "vendor1", reusesHandles: w.chance(50)},
		{team: "billing", name: "invoices", kind: "webhook", host: "vendor1", reusesHandles: w.chance(50), plain: w.chance(50)},
		{team: "shop", name: "sessions", kind: "cache", host: "cache1", keepsPrevious: w.chance(20), plain: w.chance(50)},
		{team: "shop", name: "orders", kind: "sql", host: "db1", keepsPrevious: w.chance(20)},
		{team: "billing", name: "ledger", kind: "sql", host: "db1", selfServed: w.chance(50)},
		{team: "billing", name: "cookies", kind: pick(w, "generate", "generate", "manual"), plain: true},
		{team: "quiet", name: "bystander", kind: "webhook", host: "vendor2", plain: true, shielded: true},
	} {
		s.users = map[string][]string{"orders": s.usersNamed("ab"), "ledger": s.usersNamed("a")}[s.name]
		if a := w.create(w.addSubject(s), w.rng.IntN(3)); !a.ok() {
			w.fail(s, 0, "it cannot be created: %s", a)
		}
	}
	for i := range *generated {
		w.create(w.addSubject(&subject{team: "bulk", name: fmt.Sprint("key", i), kind: "generate", plain: true}), 0)
	}
}

// storm has people come at random, besides those whom a fault brings.
func (w *world) storm(d time.Duration) {
	pause := pick(w, 5*time.Minute, 20*time.Minute, time.Hour)
	for end := time.Now().Add(d); time.Now().Before(end) && !w.over(); {
		w.wait(w.upTo(min(pause, d)))
		if w.visit(w.someSecret()); w.chance(2) {
			w.stepClockBack()
		}
	}
}

// someSecret picks among those that people work on.
func (w *world) someSecret() *subject {
	return pick(w, w.subjects[:len(w.subjects)-*generated]...)
}

// sendPeopleHome returns once nobody is in the middle of anything.
func (w *world) sendPeopleHome() {
	for w.operations = nil; w.people > 0 && !w.over(); {
		w.wait(time.Minute)
	}
}

// calm ends the faults. With a person to retry what has given up, the timers in the
// table must then bring every secret to rest, and afterwards go on rotating.
func (w *world) calm() {
	w.sendPeopleHome()
	w.faultRate = 0
	for _, s := range w.subjects {
		s.outages = nil
	}
	w.putSettingsRight()
	w.setPolicies("disable") // so that no new rotation hides what should have been repaired
	for i, d := range []time.Duration{2 * time.Hour, 50 * time.Hour, 50 * time.Hour, 50 * time.Hour} {
		w.wait(d) // a secret with no policy has two days of grace
		for _, s := range w.subjects {
			w.unstick(s, i)
		}
	}
	w.checkAtRest()

	w.putSettingsRight()
	w.dismissConsumers()
	w.wait(2 * interval) // a secret that was only now made anew falls due too
	before := map[*subject]int{}
	for _, s := range w.subjects {
		before[s] = s.version
	}
	w.disturb(0)
	w.setPolicies("enable")
	w.wait(interval / 2)
	for _, s := range w.subjects {
		w.checkRotates(s, before[s])
	}
}

// moveACrowd moves more secrets from one vendor to another than a lane has workers,
// and lets the first hang. The bystander has only ever used the second.
func (w *world) moveACrowd() {
	const crowd = 64
	for i := range crowd {
		w.create(w.addSubject(&subject{team: "shop", name: fmt.Sprint("key", i), kind: "webhook", host: "vendor1", plain: true}), 0)
	}
	w.wait(grace) // it falls due while their revocations hang
	w.create(w.addSubject(&subject{team: "quiet", name: "bystander", kind: "webhook", host: "vendor2", plain: true, shielded: true}), 0)
	for _, s := range w.subjects[:crowd] {
		s.host = "vendor2"
		w.must(s, s.put(object{"strategy": s.strategy()}))
		s.outages = []outage{{place: "vendor1", trouble: hangs, until: time.Now().Add(2 * interval)}}
	}
	w.wait(3 * interval)
	w.calm()
}
