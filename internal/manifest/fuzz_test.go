package manifest

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzParse(f *testing.F) {
	for _, source := range samples(f) {
		f.Add(source)
	}
	f.Add("version: 1\nsecrets: {A: &a {metadata: {$$x: [*a]}}, B: {<<: [*a]}}")
	f.Add("values:\n  environmentVariables: {A: '${db.current.a} $${b}'}" + escDatabase)
	f.Fuzz(func(t *testing.T, source string) {
		for _, name := range []string{"m.yaml", "m.env"} {
			file, err := parseAs(name, source)
			if err != nil {
				if !strings.HasPrefix(err.Error(), name+":") || strings.ContainsAny(err.Error(), "\x1b\r") {
					t.Fatalf("the error does not name the file, or could disturb a terminal: %q", err)
				}
				continue
			}
			for _, w := range file.secrets {
				if !json.Valid(w.entry.reveal()) || !w.path.Under("p") {
					t.Fatalf("%s became %s", w.path, w.entry.reveal())
				}
			}
			if marked, err := parseAs(name, "\ufeff"+source); utf8.ValidString(source) && !strings.Contains(source, "\x00") &&
				len(source) < MaxBytes/2 && (err != nil || marked.meaning() != file.meaning()) {
				t.Fatalf("a byte-order mark made a difference: %v", err)
			}
		}
	})
}

// FuzzExportedYAMLReadsBack covers the JSON reader, the writer and the YAML reader at once.
func FuzzExportedYAMLReadsBack(f *testing.F) {
	f.Add(`{"<<":[{"no":"007","":[]},{"a":{"b":1e3}}],"k":["1h","a: b"," x","\u0085\u2028\ufeff🔑",null,{},-0.10,"a:","~"]}`)
	f.Add(`[{"` + strings.Repeat("k", 1100) + `":{"a":1}},[{"` + strings.Repeat("k", 1100) + `":1}]]`)
	f.Add(`{"` + strings.Repeat("k", 1100) + `":{"a":1}}`)
	f.Fuzz(func(t *testing.T, source string) {
		value, err := parseJSON(`{"v":` + source + `}`)
		if err != nil || !utf8.ValidString(source) || strings.Count(source, "[")+strings.Count(source, "{") > maxDepth-2 {
			return
		}
		written := appendYAML(nil, value, "")
		if again, err := parseYAML(string(written)); err != nil || !again.equal(value) {
			t.Fatalf("%s\nread back as %s: %v", written, again.reveal(), err)
		}
	})
}

func FuzzAQuotedDotenvValueReadsBack(f *testing.F) {
	f.Add("it's \"${a}\" \\n #\r\n")
	f.Fuzz(func(t *testing.T, value string) {
		if !utf8.ValidString(value) || strings.Contains(value, "\x00") {
			return
		}
		line := `K="` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\r", `\r`, "$", `\$`).Replace(value) + `"`
		if got := mustParse(t, "a.env", line).secrets[0].value().text; got != value {
			t.Fatalf("%q gave %q", line, got)
		}
	})
}
