package manifest

import (
	"strings"
	"testing"
)

// entries returns a file's secrets, one a line.
func entries(f *File) string {
	_, lines, _ := strings.Cut(f.meaning(), "\n")
	return lines
}

const escDatabase = `
  db:
    fn::rotate::postgres:
      inputs:
        database: {host: "${host}", port: 5432, database: shop, managingUser: "${admin}"}
        rotateUsers: {username1: a, username2: b}
      state:
        current: {username: a, password: {fn::secret: hunter2}}
        previous: {username: b, password: {fn::secret: old}}
  host: h
  admin: {username: root, password: {fn::secret: 123}}
`

func TestWhatAnESCValueBecomes(t *testing.T) {
	for values, want := range map[string]string{
		`{a: {fn::secret: 007}}`:                                         `p/a {"initial":{"value":"007"}}`,
		`{a: {b: [{fn::secret: x}]}}`:                                    `p/a {"initial":{"value":{"b":["x"]}}}`,
		`{a: "$${b} $$"}`:                                                `p/a {"initial":{"value":"${b} $"}}`,
		`{a: "pa$$"}`:                                                    `p/a {"initial":{"value":"pa$$"}}`,
		`{environmentVariables: {A: 1}}`:                                 `p/A {"initial":{"value":1}}`,
		`{environmentVariables: {A: "${A}"}, A: x}`:                      `p/A {"initial":{"value":"x"}}`,
		`{a: '$$ $${x} ${b.c["d e"]}$', b: {c: {d e: 1}}}`:               `p/a {"template":"$ $${x} ${b#c.d e}$"}`,
		`{a: {b: "${c}", d: "${a.e}", e: 1}, c: 2}`:                      `p/a/b {"template":"${/p/c}"}` + "\n" + `p/a/d {"template":"${e}"}` + "\n" + `p/a/e {"initial":{"value":1}}`,
		`{a: "${environmentVariables.B}", environmentVariables: {B: x}}`: `p/a {"template":"${B}"}`,
		"\n  u: ${db.current.username}" + escDatabase: `p/u {"template":"${db#username}"}` + "\n" +
			`p/db {"strategy":{"type":"postgres","host":"h","port":5432,"database":"shop","users":["a","b"],"admin":{"secret":"p/admin"},"revoke_previous":false},` +
			`"initial":{"value":{"username":"a","password":"hunter2"}}}`,
	} {
		if got := entries(mustParse(t, "m", "values: "+values)); !strings.HasPrefix(got, want) {
			t.Errorf("%s:\ngot  %s\nwant %s", values, got, want)
		}
	}
}

func TestWhatHasNoMeaningHereIsRefusedByName(t *testing.T) {
	const external = `{fn::rotate::external: {inputs: {url: "https://h", request: {k: `
	for values, want := range map[string]string{
		`{a: {fn::secret: {ciphertext: hunter2}}}`:                       "values.a.fn::secret: is encrypted",
		`{a: {fn::secret: "hunter2${b}"}, b: 1}`:                         "must be a string with no ${...}",
		`{a: {fn::join: [hunter2]}}`:                                     "values.a.fn::join: is not supported",
		`{a: {fn::secret: hunter2, b: 1}}`:                               "must be the only key",
		`{a: "hunter2${b}"}`:                                             "values.a: ${b} is not in this file",
		`{a: "${b.c}", b: {d: hunter2}}`:                                 "${b.c} asks for a key that the value does not have",
		`{a: "${b[0]}", b: [hunter2]}`:                                   "cannot pick an item of a list",
		`{a: ["${b}"], b: hunter2}`:                                      "values.a[0]: a list",
		`{a: "${b}", b: {c: "${d}"}, d: hunter2}`:                        "${b} is a folder of secrets",
		`{a: "${b.c}", b: "${d}", d: {c: hunter2}}`:                      "asks for a key of a template",
		`{a: "$$${b}", b: hunter2}`:                                      "a $ straight before a reference",
		`{a: "${context.pulumi.user.login}"}`:                            "has no meaning here",
		`{A: 1, environmentVariables: {A: hunter2}}`:                     "values.environmentVariables.A: would be the secret p/A",
		`{environmentVariables: {A-B: hunter2}}`:                         "could not keep this name",
		`{a: ` + external + `{fn::secret: hunter2}}}}}}`:                 "would store it unsealed",
		`{a: ` + external + `"${b}"}}}}, b: {c: {fn::secret: hunter2}}}`: "would store it unsealed",
		`{a: ` + external + `"x${b}"}}}}, b: hunter2}`:                   "one ${...} and nothing else",
		"{}\nimports: [base@stable]":                                     "imports[0]: a revision or a tag",
		"{}\nimports: [p/base]":                                          "overlaps this file's own prefix",
		"\n  u: ${db.previous.password}" + escDatabase:                   "${db.previous.password} must go through .current",
		strings.Replace(escDatabase, "port:", "connector: {}, port:", 1): "database.connector: is not supported",
	} {
		if _, err := parseAs("m", "values: "+values); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s:\ngot  %v\nwant %s", values, err, want)
		}
	}
}

func TestAVariableInADotenvFileIsNeverStoredInSilence(t *testing.T) {
	for line, want := range map[string]struct{ entry, note string }{
		`K=a/${B}/$`:          {`{"template":"a/${B}/$"}`, ""},
		`K="\${A}\n${B}"`:     {`{"template":"$${A}\n${B}"}`, ""},
		`K=pg://$HOST/shop`:   {`{"initial":{"value":"pg://$HOST/shop"}}`, "a shell would expand it"},
		`K="$(date)"`:         {`{"initial":{"value":"$(date)"}}`, "a shell would expand it"},
		`K=host=h user=u`:     {`{"initial":{"value":"host=h user=u"}}`, "is one value"},
		`K='$A ${B}'`:         {`{"initial":{"value":"$A ${B}"}}`, ""},
		`K="\$A costs $5"`:    {`{"initial":{"value":"$A costs $5"}}`, ""},
		`K=it's # and Bob's`:  {`{"initial":{"value":"it's"}}`, ""},
		`K={"a": 1} # "note"`: {`{"initial":{"value":"{\"a\": 1}"}}`, ""},
	} {
		w := mustParse(t, "a.env", line).secrets[0]
		if notes := strings.Join(w.notes, "\n"); w.path != "p/K" || string(w.entry.reveal()) != want.entry || !strings.Contains(notes, want.note) || want.note == "" && notes != "" {
			t.Errorf("%s gave %s and %q, want %v", line, w.entry.reveal(), notes, want)
		}
	}
}
