package manifest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"keyturn/internal/app"
)

var kinds = app.Kinds()

const examples = "../../examples/manifests"

// parseAs picks the parser by the file's name, as the commands do.
func parseAs(name, source string) (*File, error) {
	if strings.HasSuffix(name, ".env") {
		return ParseDotenv(name, strings.NewReader(source), Import{Prefix: "p"}, kinds)
	}
	return Parse(name, strings.NewReader(source), "p", kinds)
}

func mustParse(t *testing.T, name, source string) *File {
	t.Helper()
	f, err := parseAs(name, source)
	if err != nil {
		t.Fatalf("%v\nin:\n%.500s", err, source)
	}
	return f
}

// meaning is all that a file asks for.
func (f *File) meaning() string {
	var text strings.Builder
	for _, s := range sections() {
		text.Write(f.root.get(s.name).reveal())
	}
	for _, w := range f.secrets {
		fmt.Fprintf(&text, "\n%s %s", w.path, w.entry.reveal())
	}
	return text.String()
}

func samples(t testing.TB) map[string]string {
	t.Helper()
	names, _ := filepath.Glob(examples + "/*")
	found := map[string]string{}
	for _, name := range names {
		content, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		if name != schemaFile {
			found[filepath.Base(name)] = string(content)
		}
	}
	if len(found) == 0 {
		t.Fatal("there are no samples")
	}
	return found
}

func wide(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	out, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
	return out
}

func TestHowAFileWasSavedMakesNoDifference(t *testing.T) {
	files := samples(t)
	files["block.yaml"] = "values:\n  key: |\n    line 🔑\n    two\n"
	files["lines.env"] = "KEY=\"line 🔑\ntwo\"\n"
	for name, clean := range files {
		crlf := strings.ReplaceAll(clean, "\n", "\r\n")
		want := mustParse(t, name, clean).meaning()
		for way, saved := range map[string]string{
			"BOM": "\ufeff" + clean, "CRLF": crlf, "CR": strings.ReplaceAll(clean, "\n", "\r"),
			"UTF-16LE": wide(unicode.LittleEndian, unicode.UseBOM, crlf), "UTF-16BE": wide(unicode.BigEndian, unicode.UseBOM, clean),
			"unmarked UTF-16LE": wide(unicode.LittleEndian, unicode.IgnoreBOM, clean),
			"unmarked UTF-16BE": wide(unicode.BigEndian, unicode.IgnoreBOM, clean),
		} {
			if got := mustParse(t, name, saved).meaning(); got != want {
				t.Errorf("%s with %s:\ngot  %s\nwant %s", name, way, got, want)
			}
		}
	}
}

func TestYAMLAndJSONMeanTheSame(t *testing.T) {
	files := samples(t)
	if a, b := mustParse(t, "a.yaml", files["quickstart.yaml"]).meaning(), mustParse(t, "stdin", files["quickstart.json"]).meaning(); a != b {
		t.Errorf("YAML gave %s\nJSON gave %s", a, b)
	}
}

func TestAValueIsNeverSilentlyChanged(t *testing.T) {
	for written, want := range map[string]string{
		"007": `"007"`, "no": `"no"`, "Off": `"Off"`, "True": `"True"`, "NULL": `"NULL"`, "1e3": `"1e3"`, "0x1F": `"0x1F"`, "0o17": `"0o17"`,
		"1_000": `"1_000"`, "+1": `"+1"`, ".5": `".5"`, ".inf": `".inf"`, "12:30": `"12:30"`, "2026-01-31": `"2026-01-31"`,
		"2026-01-31T09:00:00+01:00": `"2026-01-31T09:00:00+01:00"`, "<a&b>": `"<a&b>"`, "'42'": `"42"`, "!!str 42": `"42"`,
		"42": `42`, "1.10": `1.10`, "-0": `-0`, "true": `true`, "!!float 1e3": `1e3`,
		"123456789012345678901234567890": `123456789012345678901234567890`,
		"{z: 1, a: [no, ~], 007: x}":     `{"z":1,"a":["no",null],"007":"x"}`,
	} {
		for _, source := range []string{"version: 1\nsecrets:\n  K:\n    initial:\n      value: ", "values:\n  K: "} {
			if got := string(mustParse(t, "m.yaml", source+written).secrets[0].value().reveal()); got != want {
				t.Errorf("%s gave %s, want %s", written, got, want)
			}
		}
	}
	const exact = `{"z":1e3,"a":"\ud83d\udd11\/\ud800","n":18446744073709551617}`
	if got := string(mustParse(t, "m.json", "{\n\t\"values\": {\"K\": "+exact+"}}").secrets[0].value().reveal()); got != exact {
		t.Errorf("JSON gave %s", got)
	}
}

func TestABareNumberIsTextWhereTextIsWanted(t *testing.T) {
	f := mustParse(t, "m.yaml", "version: 1\nsecrets:\n  007:\n    strategy: {type: mysql, host: h, port: 3306, database: 1.10, users: [12, true]}")
	if got, want := f.meaning(), `p/007 {"strategy":{"type":"mysql","host":"h","port":3306,"database":"1.10","users":["12","true"]}}`; !strings.HasSuffix(got, want) {
		t.Errorf("got %s", got)
	}
}

func TestAFieldTakesEachSpellingThatLeavesNoDoubt(t *testing.T) {
	const policy, initial = "version: 1\nrotation_policies: {p: {%s}}", "version: 1\nsecrets: {K: {initial: {last_rotated_at: '%s'}}}"
	for _, c := range []struct {
		form      string
		spellings []string
	}{
		{"version: %s", []string{"1", `"1"`, "1.0"}},
		{policy, []string{"auto_generate: true", "auto_generate: yes", "auto_generate: On", `auto_generate: "true"`}},
		{policy, []string{"is_active: false", "is_active: NO", "is_active: off"}},
		{policy, []string{"max_attempts: 3", "max_attempts: '3'", "max_attempts: 3.0"}},
		{initial, []string{
			"2026-01-31T08:00:00Z", "2026-01-31T09:00:00+0100", "2026-01-31 09:00:00+01", "2026-01-31 09:00:00 +0100 CET",
			"2026-01-31t08:00z", "2026-01-31 08:00:00.000 UTC", "2026-01-31T02:30-05:30",
		}},
	} {
		want := mustParse(t, "m", fmt.Sprintf(c.form, c.spellings[0])).meaning()
		for _, spelling := range c.spellings[1:] {
			if got := mustParse(t, "m", fmt.Sprintf(c.form, spelling)).meaning(); got != want {
				t.Errorf("%s gave %s, want %s", spelling, got, want)
			}
		}
	}
}

func TestAnchorsAndMergesShareSettings(t *testing.T) {
	f := mustParse(t, "m.yaml", "version: 1\nsecrets:\n  A: &base {rotation_policy: a, metadata: {$$x: 1}}\n  B: {<<: *base, rotation_policy: b}\n")
	if got, want := string(f.secrets[1].entry.reveal()), `{"rotation_policy":"b","metadata":{"$x":1}}`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestDotenvValuesAreTakenAsWritten(t *testing.T) {
	for line, want := range map[string]string{
		`K=007`: "007", `K=`: "", `K= # nothing`: "", `K=#fff`: "#fff", `K=a#b c # note`: "a#b c", `export K = a=b `: "a=b",
		`K=pa$word$$`: "pa$word$$", `K=C:\new`: `C:\new`, `K='${a}\n'`: `${a}\n`, `K='it'\''s'`: "it's", "K=`a'\"`": `a'"`,
		`K="a\n\"\\\${b}\d" # note`: "a\n\"\\${b}\\d", "K=\" a\n# b \"": " a\n# b ", "K=1\nK=1": "1", `K={"a": 1}`: `{"a": 1}`,
	} {
		f := mustParse(t, "a.env", line)
		if value := f.secrets[0].value(); len(f.secrets) != 1 || value.kind != text || value.text != want {
			t.Errorf("%s gave %s, want %q", line, f.meaning(), want)
		}
	}
}

func TestAMistakeIsPlacedAndNeverQuotesAValue(t *testing.T) {
	const v, value = "version: 1\n", "version: 1\nsecrets:\n  K:\n    initial:\n      value: "
	for _, c := range []struct{ name, source, want string }{
		{"m", "secrets: {}", "m:1:1: version: is required"},
		{"m", "version: 2\nnew: 1", "m:1:10: version: must be 1"},
		{"m", "", "m: the file is empty"},
		{"m", "K=hunter2", "use keyturn import"},
		{"m", "version: '2'", "m:1:10: version: must be 1"},
		{"m", "# note\nexport A=1\nB=hunter2: x", "use keyturn import"},
		{"a.json", "K=hunter2", "use keyturn import"},
		{"a.env", `{"K": "hunter2"}`, "use keyturn apply"},
		{"a.env", "# note\nvalues:\n  K: hunter2", "use keyturn apply"},
		{"m.json", "{\"version\":\u00a01}", "column 12 has a no-break space"},
		{"m", v + "rotation_policies: {p: {interval: '30d\u202f1'}}", "column 39 has a no-break space"},
		{"m", v + "secrets\u200b: {}", "column 8 has an invisible character, U+200B"},
		{"a.env", "export\u00a0A=hunter2", "column 7 has a no-break space"},
		{"m", v + "secrets: {K: {initial: {last_rotated_at: 2026-01-31 09:00}}}", "a time with its zone"},
		{"m", v + "secret: {}", "m:2:1: secret: unknown field: use "},
		{"m", v + "secrets:\n  é b: {}", "m:3:3: secrets.é b: the path has the character 'é'"},
		{"m", v + "secrets:\n  a/../b: {}", `has the segment ".."`},
		{"m", v + "secrets:\n  K: hunter2", "m:3:6: secrets.K: must be a mapping"},
		{"m", v + "secrets:\n  K: {}\n  K: {}", "m:4:3: K is given twice, first on line 3"},
		{"m", v + "secrets: {K: {stores: [hunter2]}}", "m:2:24: secrets.K.stores[0]: the store URI does not begin"},
		{"m", v + "secrets: {K: {strategy: {type: ldap, x: 1}}}", "m:2:32: secrets.K.strategy.type: must be one of generate,"},
		{"m", v + "secrets: {K: {strategy: {type: webhook}}}", "m:2:15: secrets.K.strategy: url: is required"},
		{"m", v + "secrets: {K: {metadata: {a: {$secret: b}}}}", "is stored unsealed"},
		{"m", v + "rotation_policies: {p: {interval: 30}}", "m:2:35: rotation_policies.p.interval: a number without a unit"},
		{"m", v + "rotation_policies: {p: {auto_generate: maybe}}", "must be true or false"},
		{"m", v + "rotation_policies: {p: {max_attempts: 010}}", "no leading zero"},
		{"m", v + "webhooks: {w: {url: 'https://h', secret: hunter2}}", "m:2:42: webhooks.w.secret: is a credential"},
		{"m", v + "---\n" + v, "m:3:1: a second YAML document"},
		{"m", v + "\tsecrets: {}", "m:2:1: not valid YAML: indent with spaces"},
		{"m", "version:\u00a01\n\n\nsecrets: {}", "m:1:9: there is a no-break space"},
		{"m.json", "```json\n{}\n```", "m.json:1:1: remove the Markdown fence"},
		{"m", value + "hunter2\u00a0# note", "m:5:14: there is a no-break space"},
		{"a.env", "A=hunter2\u00a0# note", "a.env:1:3: A: there is a no-break space"},
		{"m", value + "{$evn: A}", "m:5:15: secrets.K.initial.value.$evn: unknown reference"},
		{"m", value + "#hunter2", "value: is empty"},
		{"m", value + "*hunter2", "m:5:14: not valid YAML: no anchor"},
		{"m", value + "&hunter2", "m:5:14: this anchor has no value"},
		{"m", value + "!hunter2", "m:5:14: this tag is not supported"},
		{"m", value + "!!int hunter2", "m:5:14: "},
		{"m", value + "'hunter2\n\n", "m:5:14: not valid YAML"},
		{"m", value + "'hunter2\u0085x'", "m:5:22: there is an invisible control character"},
		{"m", value + "hunter2\xe9", "m:5:21: the text is neither UTF-8 nor UTF-16"},
		{"m", wide(unicode.LittleEndian, unicode.UseBOM, value) + "x", "damaged or cut short"},
		{"m.json", "{\n \"version\": 1,\n}", "m.json:3:1: not valid JSON"},
		{"m.json", "{\"version\": 1,\n \"secrets\": {\"é\": 1, \"é\": 2}}", "m.json:2:22: é is given twice"},
		{"m", "values:\n  aws:\n    fn::open::aws-login: {}", "m:3:5: values.aws.fn::open::aws-login: is not supported"},
		{"m", "values:\n  a: {fn::rotate::external: {}}", "inputs: is required"},
		{"m", "values:\n  a: {fn::rotate::external: {inputs: {url: 'https://h'}, state: {previous: hunter2}}}", "state.previous: unknown field"},
		{"a.env", "A=1\nhunter2", "a.env:2:1: expected NAME=value"},
		{"a.env", "A=1\n\nA=hunter2", "a.env:3:1: A: has another value on line 1"},
		{"a.env", "A=\"hunter2\nB=1", "a.env:1:3: A: the quote that opens here is never closed"},
		{"a.env", "A='a'hunter2", "a.env:1:6: A: there is more after the closing quote"},
		{"a.env", "A=${B:-hunter2}", "a.env:1:3: A: only ${NAME} becomes a template"},
		{"a.env", "A=hunter2$${B}", "a $ straight before a reference"},
		{"a.env", `A=hunter2\${B}`, "readers differ"},
		{"a.env", "export A=1 B=hunter2", "a.env:1:10: A: a shell would set several variables"},
		{"a.env", `A={"a": "hunter2 #c"}`, "a.env:1:3: A: a # inside its inner quotes"},
		{"a.env", `A=--key='hunter2 #c'`, "cut it short"},
		{"m", v + "secrets: {K: {template: 'hunter2${a'}}", "secrets.K.template: line 1, column 8: "},
		{"m", v + "secrets: {K: {derived: {url: 'hunter2${A}'}}}", "secrets.K.derived.url: can use only the value's own keys"},
		{"a.env", "A=“hunter2”", "curly quote"},
		{"a.env", "# nothing", "no NAME=value line"},
	} {
		if _, err := parseAs(c.name, c.source); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q:\ngot  %v\nwant %s", c.source, err, c.want)
		}
	}
}

func TestAFilePastALimitIsRefusedByItsName(t *testing.T) {
	laughs := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		laughs += fmt.Sprintf("a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 8))
	}
	for want, source := range map[string]string{
		"too large: the limit is 16 MiB": "#" + strings.Repeat("x", MaxBytes),
		"aliases expanded: the limit":    "a: &a " + strings.Repeat("x", 1<<16) + "\nb: [" + strings.Repeat("*a, ", 300) + "]",
		"the limit is 2 million":         laughs,
		"nested too deeply":              "a: &a [*a]",
		"the depth limit is 64":          strings.Repeat("[", 100) + strings.Repeat("]", 100),
	} {
		if _, err := parseAs("m", source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
