package lambdaio

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/aws/aws-lambda-go/events"
)

const (
	// maxBody is Lambda's limit on a reply, less room for the headers.
	maxBody = 6<<20 - 32<<10
	// maxEscape is the most bytes that one byte becomes in a JSON string.
	maxEscape = len(`\u0000`)
)

// response is an [http.ResponseWriter] that holds the whole answer.
type response struct {
	header http.Header
	status int
	body   bytes.Buffer
}

func (r *response) Header() http.Header { return r.header }

func (r *response) WriteHeader(status int) {
	if r.status == 0 && status >= http.StatusOK { // API Gateway cannot pass on a 1xx
		r.status = status
	}
}

func (r *response) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	return r.body.Write(p)
}

func (r *response) event() events.APIGatewayV2HTTPResponse {
	r.WriteHeader(http.StatusOK)
	if r.header.Get("Content-Type") == "" && r.body.Len() > 0 {
		r.header.Set("Content-Type", http.DetectContentType(r.body.Bytes()))
	}
	event := events.APIGatewayV2HTTPResponse{
		StatusCode: r.status, Headers: map[string]string{}, Cookies: r.header.Values("Set-Cookie"), Body: r.body.String(),
	}
	r.header.Del("Set-Cookie") // the one header whose values cannot be joined
	for name, values := range r.header {
		event.Headers[name] = strings.Join(values, ", ")
	}
	if !utf8.ValidString(event.Body) || !fits(event.Body) { // base64 can be shorter than escaped text
		event.Body, event.IsBase64Encoded = base64.StdEncoding.EncodeToString(r.body.Bytes()), true
		if len(event.Body) > maxBody {
			return tooLarge(r.header.Get("X-Request-Id"))
		}
	}
	return event
}

// fits measures the text as the Lambda runtime will encode it.
func fits(text string) bool {
	if len(text)*maxEscape <= maxBody {
		return true
	}
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(text) == nil && encoded.Len() <= maxBody
}

// tooLarge names the limit, where Lambda would leave the caller a bare 500.
func tooLarge(requestID string) events.APIGatewayV2HTTPResponse {
	body, _ := json.Marshal(map[string]map[string]string{"error": { // strings cannot fail
		"code":       "too_large",
		"message":    "the answer is past Lambda's limit of 6 MB: ask for a longer prefix or a smaller page",
		"request_id": requestID,
	}})
	return events.APIGatewayV2HTTPResponse{
		StatusCode: http.StatusRequestEntityTooLarge, Body: string(body),
		Headers: map[string]string{"Content-Type": "application/json", "X-Request-Id": requestID},
	}
}
