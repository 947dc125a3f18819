package egress_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestACallThatCannotBeTrustedSendsNothing(t *testing.T) {
	var calls atomic.Int32
	count := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { calls.Add(1) })
	good, misnamed := testenv.TLS(t), testenv.TLSFor(t, "other.example")
	url, local := good.Serve(t, count).URL, egress.Rules{Loopback: true}
	for name, c := range map[string]struct {
		rules         egress.Rules
		ca, url, want string
	}{
		"an unknown authority":    {local, "", url, "certificate is not accepted"},
		"another name":            {local, misnamed.CAFile, misnamed.Serve(t, count).URL, "certificate is not accepted"},
		"a name that is loopback": {egress.Rules{}, good.CAFile, strings.Replace(url, "127.0.0.1", "localhost", 1), "is loopback"},
		"plain HTTP":              {local, good.CAFile, strings.Replace(url, "https", "http", 1), "https://"},
		"a closed port":           {local, good.CAFile, "https://" + testenv.FreeAddr(t), "nothing listens"},
	} {
		client, err := egress.New(c.rules, c.ca)
		if err != nil {
			t.Fatal(err)
		}
		if _, err = client.PostJSON(t.Context(), c.url, nil, []byte("{}")); !fault.Is(err, fault.Unavailable) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want a failure that changed nothing and says %q", name, err, c.want)
		}
	}
	if calls.Load() != 0 {
		t.Errorf("%d calls arrived", calls.Load())
	}
}
