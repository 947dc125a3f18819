package definition_test

import (
	"errors"
	"strings"
	"testing"

	"keyturn/internal/strategy/vendorkey/definition"
	"keyturn/internal/testenv/expect"
)

const sample = `title: Example keys
inputs:
  token: {secret: true}
headers: {Authorization: "Bearer ${token}"}
create:
  method: POST
  path: /keys
  body: {name: "${key_name}"}
  value: $.secret
  handle: $.id
verify: {path: /me, headers: {Authorization: "Bearer ${value}"}}
revoke:
  - {method: POST, path: "/keys/${handle|url}/disable"}
  - {method: DELETE, path: "/keys/${handle|url}"}
`

func TestAMistakeIsNamedWithItsLine(t *testing.T) {
	for _, c := range [][3]string{
		{"$.secret", "$.[", "line 9: create.value: "},
		{"$.secret", "secret", "line 9: create.value: must be a selector"},
		{"  handle: $.id\n", "", "line 5: create.handle: is required"},
		{"  body:", "  bdy:", "line 8: create.bdy: unknown field"},
		{"{secret: true}", "{secret: yes}", "line 3: inputs.token.secret: must be true or false"},
		{"{method: DELETE,", "{verb: DELETE,", "line 14: revoke[1].verb: unknown field"},
		{"${key_name}", "${name}", "line 8: create.body.name: ${name} is not known"},
		{"${key_name}", "${ops/ADMIN}", "${ops/ADMIN} is not known"},
		{"${key_name}", "${password}", "would overwrite the password in use"},
		{"Bearer ${value}", "Bearer ${token}", "line 11: verify: must use ${value}"},
		{"path: /me", `path: "/me?admin=${token}"`, "line 11: verify.path: must not use a secret input"},
		{"path: /keys\n", "path: https://other.example.com/keys\n", "line 7: create.path: must begin with /"},
		{`"/keys/${handle|url}"}`, "/keys}", "line 14: revoke[1]: must use ${handle}"},
		{`"Bearer ${token}"`, "Bearer ${token}", "not valid YAML"},
		{"title:", "login: {oauth2: {url: 'https://${token}/t'}}\ntitle:", "line 1: login.oauth2.url: must be a path"},
		{"revoke:", "list: {path: '/keys?p=1', page_param: p, items: '$[?@.on]', handle: $.id}\nrevoke:", "list.page_param: does not go with a filter"},
		{"title: Example keys", "title: &a [*a]", "too deep"},
	} {
		_, err := definition.Parse([]byte(strings.Replace(sample, c[0], c[1], 1)))
		if err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q: got %v, want %q", c[1], err, c[2])
		}
	}
}

func TestEveryBuiltInDefinitionSaysWhatItNeedsAndHowItWasTested(t *testing.T) {
	for _, name := range definition.Names() {
		d := expect.Value(definition.BuiltIn(name))(t)
		if d.Title == "" || d.Help == "" || d.Rights == "" || d.Tested == "" || d.Source == "" {
			t.Errorf("%s lacks one of title, help, rights, tested and source", name)
		}
		for _, input := range d.Inputs {
			if input.Help == "" || input.Type == "" && !input.Secret {
				t.Errorf("%s: the input %s lacks its help or its type", name, input.Name)
			}
		}
	}
}

// What is read as YAML must mean the same as the JSON that is saved from it.
func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	for _, name := range definition.Names() {
		f.Add(expect.Value(definition.Source(name))(f))
	}
	f.Fuzz(func(t *testing.T, source []byte) {
		d, err := definition.Parse(source)
		if err != nil {
			expect.Equal(t, "it lists problems", errors.As(err, new(definition.Problems)), true)
			return
		}
		again := expect.Value(definition.FromJSON(expect.Value(definition.ToJSON(source))(t)))(t)
		expect.Equal(t, "warnings", len(again.Warnings()), len(d.Warnings()))
	})
}
