package lambdaio_test

import (
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"

	"keyturn/internal/lambdaio"
)

func get(stage, path string) events.APIGatewayV2HTTPRequest {
	event := events.APIGatewayV2HTTPRequest{Version: "2.0", RawPath: path}
	event.RequestContext.Stage, event.RequestContext.HTTP.Method = stage, http.MethodGet
	return event
}

func serve(t *testing.T, event events.APIGatewayV2HTTPRequest, h http.HandlerFunc) events.APIGatewayV2HTTPResponse {
	t.Helper()
	reply, err := lambdaio.HTTP(h)(t.Context(), event)
	if err != nil {
		t.Fatal(err)
	}
	return reply
}

func answer(t *testing.T, body string) events.APIGatewayV2HTTPResponse {
	t.Helper()
	return serve(t, get("$default", "/"), func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Request-Id", "req_1")
		_, _ = io.WriteString(w, body)
	})
}

func TestAPathLosesItsStageAndIsNotDecodedAgain(t *testing.T) {
	mux := http.NewServeMux()
	mux.HandleFunc("/{path...}", func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, "/"+r.PathValue("path")) })
	for _, c := range []struct{ stage, raw, want string }{
		{"$default", "/v1/open", "/v1/open"},
		{"$default", "/$default/x", "/$default/x"},
		{"prod", "/prod/v1/open", "/v1/open"},
		{"prod", "/prod/prod/x", "/prod/x"},
		{"prod", "/production/x", "/production/x"},
		{"prod", "/prod", "/"},
		{"$default", "/a%2Fb/%2e%2e/100%", "/a%2Fb/%2e%2e/100%"},
		{"$default", "/a?b#c d", "/a?b#c d"},
	} {
		if got := serve(t, get(c.stage, c.raw), mux.ServeHTTP).Body; got != c.want {
			t.Errorf("%s in stage %s reached the handler as %s, want %s", c.raw, c.stage, got, c.want)
		}
	}
}

func TestARequestKeepsItsCommasQueryAndBytes(t *testing.T) {
	event := get("$default", "/")
	event.RawQueryString, event.Cookies = "q=a,b&q=%2541", []string{"a=1", "b=2"}
	event.Headers = map[string]string{"idempotency-key": "one, two", "host": "keyturn.example"}
	event.Body, event.IsBase64Encoded = base64.StdEncoding.EncodeToString([]byte("\xff\x00é")), true
	var r *http.Request
	serve(t, event, func(_ http.ResponseWriter, got *http.Request) { r = got })

	if body, _ := io.ReadAll(r.Body); string(body) != "\xff\x00é" || r.ContentLength != 4 {
		t.Errorf("body %q, with the length %d", body, r.ContentLength)
	}
	if got := r.URL.Query()["q"]; !slices.Equal(got, []string{"a,b", "%41"}) {
		t.Errorf("query %q", got)
	}
	if got := r.Header.Values("Idempotency-Key"); !slices.Equal(got, []string{"one, two"}) {
		t.Errorf("header %q", got)
	}
	if r.Host != "keyturn.example" || len(r.Cookies()) != 2 {
		t.Errorf("host %q, cookies %v", r.Host, r.Cookies())
	}
}

func TestAReplyJoinsRepeatedHeadersButNotCookies(t *testing.T) {
	cookies := []string{"a=1; Expires=Fri, 01 Jan 2027 00:00:00 GMT", "b=2"}
	reply := serve(t, get("$default", "/"), func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Allow"], w.Header()["Set-Cookie"] = []string{"GET", "PUT"}, cookies
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(http.StatusAccepted)
		w.WriteHeader(http.StatusTeapot)
	})
	if reply.StatusCode != http.StatusAccepted || reply.Headers["Allow"] != "GET, PUT" || len(reply.Headers) != 1 || !slices.Equal(reply.Cookies, cookies) {
		t.Errorf("got %+v", reply)
	}
}

func TestAReplyIsBase64OnlyWhereTextWillNotDo(t *testing.T) {
	for body, wantBase64 := range map[string]bool{
		"": false, `{"é":1}`: false, strings.Repeat("<", 5<<20): false,
		"\x1f\x8b\xff": true, strings.Repeat(`"`, 4<<20): true,
	} {
		want := body
		if wantBase64 {
			want = base64.StdEncoding.EncodeToString([]byte(body))
		}
		if reply := answer(t, body); reply.StatusCode != http.StatusOK || reply.IsBase64Encoded != wantBase64 || reply.Body != want {
			t.Errorf("%.20q came back as %d %.20q", body, reply.StatusCode, reply.Body)
		}
	}
}

func TestAReplyPastLambdasLimitNamesIt(t *testing.T) {
	reply := answer(t, strings.Repeat(`"`, 5<<20))
	if reply.StatusCode != http.StatusRequestEntityTooLarge || !strings.Contains(reply.Body, "6 MB") || !strings.Contains(reply.Body, "req_1") {
		t.Errorf("got %d %.200s", reply.StatusCode, reply.Body)
	}
}

func TestARequestEndsInTimeToBeAnswered(t *testing.T) {
	deadline := time.Now().Add(time.Hour)
	ctx, cancel := context.WithDeadline(t.Context(), deadline)
	defer cancel()
	var got time.Time
	h := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { got, _ = r.Context().Deadline() })
	if _, err := lambdaio.HTTP(h)(ctx, get("$default", "/")); err != nil || deadline.Sub(got) != 2*time.Second {
		t.Errorf("the request ends %v early (%v)", deadline.Sub(got), err)
	}
}

func TestAForeignEventNeverReachesTheHandler(t *testing.T) {
	garbled := get("$default", "/")
	garbled.Body, garbled.IsBase64Encoded = "not base64!", true
	h := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the handler was called") })
	for want, event := range map[string]events.APIGatewayV2HTTPRequest{"format 2.0": {}, "is not base64": garbled} {
		if _, err := lambdaio.HTTP(h)(t.Context(), event); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
