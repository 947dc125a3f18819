package lambda_test

import (
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/aws/aws-lambda-go/events"

	"keyturn/internal/testenv"
)

// gateway sends a request as API Gateway does at its most awkward: under a named
// stage, with the path decoded and the body in base64.
type gateway struct{ api *testenv.Function }

func (g gateway) RoundTrip(r *http.Request) (*http.Response, error) {
	event, err := eventOf(r)
	if err != nil {
		return nil, err
	}
	var reply events.APIGatewayV2HTTPResponse
	if err := g.api.Try(event, &reply); err != nil {
		return nil, err
	}
	return responseOf(reply)
}

func eventOf(r *http.Request) (event events.APIGatewayV2HTTPRequest, err error) {
	var body []byte
	if r.Body != nil {
		defer r.Body.Close()
		body, err = io.ReadAll(r.Body)
	}
	event = events.APIGatewayV2HTTPRequest{
		Version: "2.0", RawPath: "/live" + r.URL.Path, RawQueryString: r.URL.RawQuery, Headers: map[string]string{"host": r.Host},
		Body: base64.StdEncoding.EncodeToString(body), IsBase64Encoded: true,
	}
	event.RequestContext.Stage, event.RequestContext.HTTP.Method = "live", r.Method
	for name, values := range r.Header {
		event.Headers[strings.ToLower(name)] = strings.Join(values, ",")
	}
	return event, err
}

func responseOf(reply events.APIGatewayV2HTTPResponse) (_ *http.Response, err error) {
	body := []byte(reply.Body)
	if reply.IsBase64Encoded {
		if body, err = base64.StdEncoding.DecodeString(reply.Body); err != nil {
			return nil, err
		}
	}
	w := httptest.NewRecorder()
	for name, value := range reply.Headers {
		w.Header().Set(name, value)
	}
	w.WriteHeader(reply.StatusCode)
	w.Body.Write(body)
	return w.Result(), nil
}
