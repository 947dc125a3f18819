package environ_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/joho/godotenv"

	"keyturn/internal/cli/environ"
	"keyturn/internal/settings"
	"keyturn/internal/testenv"
	"keyturn/internal/wire"
)

// awkward returns every text of up to three characters that quoting gets wrong, and some longer ones.
func awkward() []string {
	characters := strings.Split("A|n|'|\"|\\|$|`|#| |\n|\r|=|{|}|é|", "|")
	var texts []string
	for _, a := range characters {
		for _, b := range characters {
			for _, c := range characters {
				texts = append(texts, a+b+c)
			}
		}
	}
	pieces := append(slices.Clone(characters), "\t", "~", "!", ";", "${A}", "${A:-b}", "${A:b}", "$(echo ran)", "`echo ran`", "\nK0=1\n", "export ", "\u00a0", "\u0085", "\u2028", "\ufeff", "\x01", "\x7f", "🔑")
	random := rand.New(rand.NewPCG(1, 2))
	for range 1500 {
		var text strings.Builder
		for range 1 + random.IntN(6) {
			text.WriteString(pieces[random.IntN(len(pieces))])
		}
		texts = append(texts, text.String())
	}
	return texts
}

func render(format environ.Format, values map[string]string) (string, error) {
	opened := wire.Opened{Values: map[string]wire.OpenedValue{}}
	for name, value := range values {
		opened.Values[name] = wire.OpenedValue{Current: settings.Encode(value)}
	}
	return environ.Layout{Format: format}.Render(opened)
}

// A reader returns the variables that a program gets from a file.
type reader func(t *testing.T, file string) map[string]string

func output(t *testing.T, program string, args ...string) []byte {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Env, cmd.Stderr = []string{"A=expanded", "PATH=" + os.Getenv("PATH")}, &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("%s: %v: %.500s", program, err, &complaints)
	}
	return out
}

func decoded(t *testing.T, out []byte) (values map[string]string) {
	t.Helper()
	if err := json.Unmarshal(out, &values); err != nil {
		t.Fatal(err)
	}
	return values
}

func node(t *testing.T, file string) map[string]string {
	testenv.Tool(t, "node.stamp")
	return decoded(t, output(t, "node", "--env-file", file, "-p", "JSON.stringify(process.env)"))
}

func python(t *testing.T, file string) map[string]string {
	const script = "import dotenv, json, sys; print(json.dumps(dotenv.dotenv_values(sys.argv[1])))"
	return decoded(t, output(t, testenv.Tool(t, "py/bin/python"), "-c", script, file))
}

func goLibrary(t *testing.T, file string) map[string]string {
	values, err := godotenv.Read(file)
	if err != nil {
		t.Fatalf("%.200v", err)
	}
	return values
}

func shell(t *testing.T, file string) map[string]string {
	values := map[string]string{}
	for pair := range strings.SplitSeq(string(output(t, "sh", "-ac", `. "$0" && env -0`, file)), "\x00") {
		name, value, _ := strings.Cut(pair, "=")
		values[name] = value
	}
	return values
}

func TestEachReaderGetsTheExactValueOrItIsRefused(t *testing.T) {
	for _, c := range []struct {
		format  environ.Format
		readers map[string]reader
		// least is the share of the awkward texts that must be written, in percent.
		least int
	}{
		{environ.Dotenv, map[string]reader{"node": node, "python": python, "go": goLibrary, "sh": shell}, 60},
		{environ.DotenvNode, map[string]reader{"node": node}, 80},
		{environ.DotenvPython, map[string]reader{"python": python}, 100},
		{environ.DotenvGo, map[string]reader{"go": goLibrary}, 90},
		{environ.Shell, map[string]reader{"sh": shell}, 100},
	} {
		texts, want := awkward(), map[string]string{}
		for i, text := range texts {
			name := fmt.Sprint("K", i)
			if _, err := render(c.format, map[string]string{name: text}); err == nil {
				want[name] = text
			}
		}
		content, err := render(c.format, want)
		if err != nil || 100*len(want) < c.least*len(texts) {
			t.Fatalf("%s writes %d of %d: %v", c.format, len(want), len(texts), err)
		}
		for name, read := range c.readers {
			t.Run(string(c.format)+" in "+name, func(t *testing.T) {
				t.Parallel()
				file := filepath.Join(t.TempDir(), "env")
				if err := os.WriteFile(file, []byte(content), 0o600); err != nil {
					t.Fatal(err)
				}
				got := read(t, file)
				for name, value := range want {
					if read, found := got[name]; !found || read != value {
						t.Fatalf("%q was read back as %q", value, read)
					}
				}
			})
		}
	}
}

func TestARefusalNamesTheVariablesAndTheFormatsThatFit(t *testing.T) {
	text, err := render(environ.Dotenv, map[string]string{"FINE": `{"a":"b\nc"}`, "PRICE": "it's$5", "WINDOWS": "a\r\n"})
	if err == nil || text != "" {
		t.Fatalf("got %q, %v", text, err)
	}
	for part, wanted := range map[string]bool{
		"PRICE, WINDOWS": true, "dotenv-python": true, "dotenv-go": true, "dotenv-escaped": true, "shell": true,
		"FINE": false, "dotenv-node": false, "it's": false,
	} {
		if strings.Contains(err.Error(), part) != wanted {
			t.Errorf("want %q to be there: %t, in: %v", part, wanted, err)
		}
	}
}

func TestTheEscapedFormatStaysAsItWasReleased(t *testing.T) {
	got, err := render(environ.DotenvEscaped, map[string]string{"A": "a:b", "B": "a $b", "C": "it's$5\r\n\"\\"})
	if want := "A=a:b\nB='a $b'\n" + `C="it's\$5\r\n\"\\"` + "\n"; err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}
