package adapters

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"keyturn/internal/testenv/expect"
)

func TestSourcesAreAskedSideBySideAtEachOpenAndNeverStored(t *testing.T) {
	t.Parallel()
	const sources = 20
	s, v := serve(t), newVendor(t)
	for i := range sources {
		s.OK(fmt.Sprint("PUT /v1/secrets/app/S", i), m{"source": m{"url": v.url, "request": m{"n": i}, "secret": i != 7}})
	}
	var arrived sync.WaitGroup
	arrived.Add(sources)
	v.answerWith(func(w http.ResponseWriter, r *http.Request) {
		arrived.Done()
		arrived.Wait() // none is answered until all have been asked
		answering(200, `{"token":"fetched-canary"}`)(w, r)
	})
	s.OK("POST /v1/open", m{"path": "app"}).Has("values.@keys.#", sources).Has("values.S3.response.token", "fetched-canary").Has("public", `["S7"]`)
	s.CheckNoLeak("fetched-canary")

	v.answerWith(answering(500, `{"error":"the vendor is down"}`))
	s.Do("POST /v1/open", m{"path": "app/S3"}).Fails(502, "app/S3", "the vendor is down")
	expect.Equal(t, "body", v.awaitCalls(t, sources+1)[sources].body.Raw, `{"n":3}`)
}
