// Package awsiamtest puts in front of moto what it lacks of IAM: keys that are
// checked, policies with resources, and faults.
package awsiamtest

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"keyturn/internal/testenv"
)

// Answer is what becomes of a call. Any but these two is the code of an error.
type Answer string

const (
	// Pass lets the call through.
	Pass Answer = ""
	// LoseReply lets it take effect, and then drops the connection.
	LoseReply Answer = "lose the reply"
)

// Call is one request to IAM or STS. KeyID is the key that signed it.
type Call struct{ Action, KeyID string }

// Front is one test's AWS.
type Front struct {
	// Config is Keyturn's own identity, which may do what docs/aws-iam.md allows.
	Config aws.Config
	URL    string

	t      testing.TB
	moto   *testenv.AWS
	client *http.Client
	owners sync.Map // moto's reply to GetCallerIdentity, by key id

	mu          sync.Mutex
	script      func(Call) Answer
	calls       []Call
	keys        map[string]*key
	connections map[string]bool
	ahead       time.Duration
}

type key struct {
	secret string
	active bool
}

// New starts a front, which ends with the test.
func New(t testing.TB) *Front {
	t.Helper()
	f := &Front{t: t, moto: testenv.Moto(t), keys: map[string]*key{}, connections: map[string]bool{}}
	server := httptest.NewServer(f)
	t.Cleanup(server.Close)
	f.URL, f.Config = server.URL, f.moto.Config.Copy()
	f.Config.BaseEndpoint, f.client = &f.URL, server.Client()
	return f
}

// Script has each later call judged by a function, one call at a time. nil passes all.
func (f *Front) Script(script func(Call) Answer) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.script = script
}

// Fail gives an answer to the next calls of one action.
func (f *Front) Fail(action string, times int, answer Answer) {
	f.Script(func(c Call) Answer {
		if c.Action != action || times == 0 {
			return Pass
		}
		times--
		return answer
	})
}

// SetAhead moves the clock by which AWS dates its replies.
func (f *Front) SetAhead(by time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ahead = by
}

// Calls returns the actions that have been asked for, in order.
func (f *Front) Calls(actions ...string) (asked []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range f.calls {
		if slices.Contains(actions, c.Action) {
			asked = append(asked, c.Action)
		}
	}
	return asked
}

// Connections counts those on which IAM has been called.
func (f *Front) Connections() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.connections)
}

var authorization = regexp.MustCompile(`Credential=(\w+)/\d+/([^/]+)/(\w+)/.*SignedHeaders=([^,]+)`)

func (f *Front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	form, _ := url.ParseQuery(string(body))
	answer := f.judge(r, body, form)
	if answer != Pass && answer != LoseReply {
		status := map[Answer]int{"Throttling": http.StatusBadRequest, "ServiceFailure": http.StatusInternalServerError}[answer]
		if status == 0 {
			status = http.StatusForbidden
		}
		w.WriteHeader(status)
		_, _ = fmt.Fprintf(w, "<ErrorResponse><Error><Code>%s</Code><Message>said the front</Message></Error></ErrorResponse>", answer)
		return
	}
	reply := f.forward(r, body, form) // a call that has arrived takes effect, even if its caller dies
	if reply.Code == http.StatusOK {
		f.learn(form, reply.Body.Bytes())
	}
	if answer == LoseReply {
		panic(http.ErrAbortHandler)
	}
	f.mu.Lock()
	w.Header().Set("Date", time.Now().Add(f.ahead).UTC().Format(http.TimeFormat))
	f.mu.Unlock()
	w.WriteHeader(reply.Code)
	_, _ = w.Write(reply.Body.Bytes())
}

// forward asks moto. It asks only once whose a key is, as that never changes, and a new key is tried twenty times.
func (f *Front) forward(r *http.Request, body []byte, form url.Values) *httptest.ResponseRecorder {
	signer, asksOwner := authorization.FindStringSubmatch(r.Header.Get("Authorization"))[1], form.Get("Action") == "GetCallerIdentity"
	if known, ok := f.owners.Load(signer); ok && asksOwner {
		return known.(*httptest.ResponseRecorder)
	}
	forwarded := httptest.NewRequest(r.Method, "/", bytes.NewReader(body))
	forwarded.Header, forwarded.Host = r.Header, strings.TrimPrefix(f.moto.Endpoint, "http://")
	moto, _ := url.Parse(f.moto.Endpoint)
	reply := httptest.NewRecorder()
	httputil.NewSingleHostReverseProxy(moto).ServeHTTP(reply, forwarded)
	if asksOwner && reply.Code == http.StatusOK {
		f.owners.Store(signer, reply)
	}
	return reply
}

func (f *Front) judge(r *http.Request, body []byte, form url.Values) Answer {
	signed := authorization.FindStringSubmatch(r.Header.Get("Authorization"))
	if signed == nil {
		return "MissingAuthenticationToken"
	}
	call, service := Call{form.Get("Action"), signed[1]}, signed[3]
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls = append(f.calls, call)
	if service == "iam" {
		f.connections[r.RemoteAddr] = true
	}
	if k := f.keys[call.KeyID]; strings.HasPrefix(call.KeyID, "AKIA") {
		if k == nil || !k.active {
			return "InvalidClientTokenId"
		}
		if !signedWith(r, body, signed, k.secret) {
			return "SignatureDoesNotMatch"
		}
	}
	if call.Action != "GetCallerIdentity" && !f.allows(service+":"+call.Action, form) {
		return "AccessDenied"
	}
	if f.script == nil {
		return Pass
	}
	return f.script(call)
}

func signedWith(r *http.Request, body []byte, signed []string, secret string) bool {
	again := &http.Request{Method: r.Method, URL: r.URL, Host: r.Host, ContentLength: r.ContentLength, Header: http.Header{}}
	for name := range strings.SplitSeq(signed[4], ";") {
		if name != "host" {
			again.Header.Set(name, r.Header.Get(name))
		}
	}
	at, _ := time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date"))
	credentials := aws.Credentials{AccessKeyID: signed[1], SecretAccessKey: secret}
	err := v4.NewSigner().SignHTTP(r.Context(), credentials, again, fmt.Sprintf("%x", sha256.Sum256(body)), signed[3], signed[2], at)
	return err == nil && again.Header.Get("Authorization") == r.Header.Get("Authorization")
}

// allows judges a call by the policies in the manual, whatever their account.
func (f *Front) allows(action string, form url.Values) bool {
	resource := path.Base(form.Get("UserName") + form.Get("RoleArn"))
	for _, block := range Manual(f.t) {
		var policy struct {
			Statement []struct {
				Action   []string
				Resource string
			}
		}
		_ = json.Unmarshal([]byte(block), &policy) // what is no policy allows nothing
		for _, s := range policy.Statement {
			fits, _ := path.Match(path.Base(s.Resource), resource)
			if slices.Contains(s.Action, action) && (fits || action == "iam:GetAccessKeyLastUsed") {
				return true
			}
		}
	}
	return false
}

// learn follows the keys, as moto accepts any.
func (f *Front) learn(form url.Values, reply []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch id := form.Get("AccessKeyId"); form.Get("Action") {
	case "CreateAccessKey":
		var made struct {
			ID     string `xml:"CreateAccessKeyResult>AccessKey>AccessKeyId"`
			Secret string `xml:"CreateAccessKeyResult>AccessKey>SecretAccessKey"`
		}
		if err := xml.Unmarshal(reply, &made); err != nil {
			f.t.Error(err)
		}
		f.keys[made.ID] = &key{made.Secret, true}
	case "UpdateAccessKey", "DeleteAccessKey":
		if k := f.keys[id]; k != nil {
			k.active = form.Get("Status") == "Active"
		}
	}
}
