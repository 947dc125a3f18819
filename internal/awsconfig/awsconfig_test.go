package awsconfig_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ssm"
	"github.com/aws/smithy-go/middleware"

	"keyturn/internal/awsconfig"
	"keyturn/internal/testenv/expect"
)

// quick answers as soon as it has a request's stated length, and keeps the body.
type quick struct {
	sent string
	body io.Reader
}

func (q *quick) Do(r *http.Request) (*http.Response, error) {
	sent, err := io.ReadAll(io.LimitReader(r.Body, r.ContentLength))
	q.sent, q.body = string(sent), r.Body
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(strings.NewReader("{}"))}, err
}

func TestABodyEndsCleanlyAfterItsReplyHasCome(t *testing.T) {
	server := &quick{}
	client := ssm.NewFromConfig(aws.Config{
		Region: "us-east-1", HTTPClient: server, Credentials: aws.AnonymousCredentials{},
		APIOptions: []func(*middleware.Stack) error{awsconfig.KeepReplies},
	})
	expect.Value(client.GetParameter(t.Context(), &ssm.GetParameterInput{Name: new("/a")}))(t)
	expect.Equal(t, "the body", server.sent, `{"Name":"/a"}`)
	_, err := io.Copy(io.Discard, server.body) // as net/http does, to find a body that is too long
	expect.OK(t, err)
}
