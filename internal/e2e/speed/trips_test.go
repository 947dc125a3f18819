package speed

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidwall/gjson"

	"keyturn/internal/app"
	"keyturn/internal/app/web"
	"keyturn/internal/issuer"
	"keyturn/internal/seal"
	"keyturn/internal/table"
	"keyturn/internal/table/memory"
	"keyturn/internal/testenv/expect"
)

const trip = time.Millisecond

// distant is a table whose every call takes one trip of a fake clock.
type distant struct{ table.Table }

func (d distant) Get(ctx context.Context, key table.Key) (table.Item, error) {
	time.Sleep(trip)
	return d.Table.Get(ctx, key)
}

func (d distant) Range(ctx context.Context, q table.Query) ([]table.Item, error) {
	time.Sleep(trip)
	return d.Table.Range(ctx, q)
}

func (d distant) Commit(ctx context.Context, writes ...table.Write) error {
	time.Sleep(trip)
	return d.Table.Commit(ctx, writes...)
}

// The four are the token, the secrets, their policy beside their versions, and the audit records.
func TestAReadAndAnOpenMakeFourRoundTripsInSeries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sealer := expect.Value(seal.CreateKeyFile(filepath.Join(t.TempDir(), "key")))(t)
		a := expect.Value(app.New(app.Home{Table: distant{memory.New()}, Sealer: sealer, SigningKeys: issuer.Sealed(sealer), Log: slog.New(slog.DiscardHandler)}))(t)
		api := expect.Value(web.Handler(a, func(context.Context) (string, error) { return "operator", nil }, nil))(t)
		send := func(token, line, body string) gjson.Result {
			method, route, _ := strings.Cut(line, " ")
			req, answer := httptest.NewRequest(method, route, strings.NewReader(body)), httptest.NewRecorder()
			req.Header.Set("Authorization", "Bearer "+token)
			if api.ServeHTTP(answer, req); answer.Code >= http.StatusMultipleChoices {
				t.Fatalf("%s: %s", line, answer.Body)
			}
			return gjson.Parse(answer.Body.String())
		}
		policy := send("operator", "POST /v1/rotation/policies", `{"name": "p", "interval": "30d"}`).Get("id").Str
		for i := range 40 { // so that each has a previous value too
			send("operator", fmt.Sprint("PUT /v1/secrets/shop/KEY", i%20), fmt.Sprintf(`{"data": %d, "options": {"rotation_policy_id": %q}}`, i, policy))
		}
		token := send("operator", "POST /v1/tokens", `{"name": "n", "actions": ["read"], "prefixes": ["shop"]}`).Get("token").Str
		for line, body := range map[string]string{"GET /v1/secrets/shop/KEY0": "", "POST /v1/open": `{"path": "shop"}`} {
			began := time.Now()
			send(token, line, body)
			expect.Equal(t, "the trips of "+line, int(time.Since(began)/trip), 4)
		}
	})
}
