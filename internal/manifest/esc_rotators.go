package manifest

import "strings"

func (e *environment) externalRotator(w *wanted, call *node, entry *shape) {
	before := len(e.problems)
	e.check(call, record("", "",
		record("inputs", "", named(named(entry.fields, "strategy").variants, "external").fields...).with(required),
		record("state", "", freeform("current", ""))))
	if len(e.problems) == before {
		w.entry.add("strategy", call.get("inputs").add("type", textNode("external")))
		w.entry.add("initial", within("value", call.get("state").get("current")))
	}
}

func escDatabaseShape() *shape {
	login := func(name string) *shape {
		return record(name, "", word("username", "").with(required), word("password", "").with(required))
	}
	return record("", "",
		record("inputs", "",
			record("database", "", word("host", "").with(required), whole("port", ""), word("database", ""),
				record("managingUser", "", word("username", ""), word("password", ""), word("secret", "")).with(required)).with(required),
			record("rotateUsers", "", word("username1", "").with(required), word("username2", "").with(required)).with(required),
		).with(required),
		record("state", "", login("current"), login("previous")))
}

// databaseRotator gives the strategy with two users. state.previous is not needed:
// here as in ESC, that login works until the next rotation overwrites it.
func (e *environment) databaseRotator(w *wanted, call *node) {
	before := len(e.problems)
	if e.check(call, escDatabaseShape()); len(e.problems) > before {
		return
	}
	database, users := call.get("inputs").get("database"), call.get("inputs").get("rotateUsers")
	strategy := standIn(database).add("type", textNode(strings.TrimPrefix(call.name, "fn::rotate::")))
	for _, field := range []string{"host", "port", "database"} {
		strategy.add(field, database.get(field))
	}
	first, second := users.get("username1"), users.get("username2")
	strategy.add("users", (&node{kind: list, at: users.at}).add("", first).add("", second))
	strategy.add("admin", database.get("managingUser"))
	strategy.add("revoke_previous", &node{kind: boolean, text: "false"})
	w.entry.add("strategy", strategy).add("initial", within("value", call.get("state").get("current")))
	w.databaseRotator = true
}

// fillInputs replaces the references in a function's inputs, which no template can follow.
func (e *environment) fillInputs(call *node) {
	database := call.get("inputs").get("database")
	if connector := database.get("connector"); connector != nil {
		e.addName(connector, "is not supported: Keyturn connects to the database itself, so run it where it can, and remove this")
		return
	}
	call.walk(func(n *node) {
		if n != call && strings.HasPrefix(n.name, "fn::") {
			e.addName(n, "cannot be inside another function")
		} else if hasAccess(n) {
			e.fillInput(n, n == database.get("managingUser"))
		}
	})
}

func (e *environment) fillInput(n *node, isAdmin bool) {
	pieces, err := parseInterpolation(n.text)
	if err != nil || len(pieces) != 1 {
		e.add(n, "a function's input must be a plain value, or one ${...} and nothing else")
		return
	}
	m, keys, err := e.find(pieces[0].access)
	switch {
	case err != nil:
		e.add(n, "%v", err)
	case isAdmin && len(keys) == 0:
		n.become((&node{kind: object}).add("secret", textNode(string(m.path))))
	case m.value == nil || expressionIn(m.value) != nil:
		e.add(n, "a function's input can use only a plain value of this file, or a whole secret as its managingUser")
	default:
		from := m.value
		for _, key := range keys {
			from = from.get(key)
		}
		n.become(from.clone())
		n.bare, n.confidential = from.bare, from.confidential
	}
}

// keepSettings carries over what was set by hand, such as tls, since an ESC file has no way to say it.
func (d *draft) keepSettings() {
	want, have := d.entry.get("strategy"), d.have.get("strategy")
	if !want.get("type").equal(have.get("type")) {
		return
	}
	want.remove("revoke_previous")
	for _, n := range have.children {
		if want.get(n.name) == nil && n.name != "port" && n.name != "database" {
			want.add(n.name, n.clone())
		}
	}
}
