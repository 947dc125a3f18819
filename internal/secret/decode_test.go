package secret_test

import (
	"reflect"
	"strings"
	"testing"

	"keyturn/internal/secret"
)

type login struct {
	Username string `json:"username"`
}

type settings struct {
	login
	Port    uint16           `json:"port,omitempty"`
	Verify  bool             `json:"verify"`
	Admin   *login           `json:"admin"`
	Users   []login          `json:"users"`
	Named   map[string]login `json:"named"`
	Timeout secret.Duration  `json:"timeout"`
	Skipped string           `json:"-"`
}

func TestDecodeStrictFillsFieldsAndKeepsDefaults(t *testing.T) {
	got := settings{Verify: true, Port: 1}
	err := secret.DecodeStrict([]byte(` { "username": "u", "port": null, "admin": {"username": "a"},
		"users": [ {"username": "b"} ], "named": {"n": {}}, "timeout": "1h" } `), &got)
	want := settings{login{"u"}, 1, true, &login{"a"}, []login{{"b"}}, map[string]login{"n": {}}, hour, ""}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestDecodeStrictNamesTheFieldAndNeverTheValue(t *testing.T) {
	for text, want := range map[string]string{
		`{"Port":1}`:                         "Port: unknown field: use port, verify",
		`{"Skipped":"hunter2"}`:              "Skipped: unknown field",
		`{"a\nb":1}`:                         `"a\nb": unknown field`,
		`{"port":1,"port":2}`:                "port: is given twice",
		`{"port":"hunter2"}`:                 "port: must be a whole number",
		`{"port":777777}`:                    "port: must be a whole number",
		`{"verify":"hunter2"}`:               "verify: must be true or false",
		`{"admin":"hunter2"}`:                "admin: must be a JSON object",
		`{"admin":{"password":"hunter2"}}`:   "admin.password: unknown field",
		`{"users":[{},{"username":777777}]}`: "users[1].username: must be a string",
		`{"users":"hunter2"}`:                "users: must be a list",
		`{"named":{"n":{"x":1}}}`:            "named.n.x: unknown field",
		`{"timeout":"777777 hunter2"}`:       "timeout: has an unknown unit",
		`{"timeout":777777}`:                 "timeout: must be a string such as",
		`"hunter2"`:                          "must be a JSON object",
		`{} hunter2`:                         "not valid JSON",
	} {
		err := secret.DecodeStrict([]byte(text), new(settings))
		wantInvalid(t, text, err, want)
		if err != nil && (!strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "hunter") || strings.Contains(err.Error(), "777")) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
