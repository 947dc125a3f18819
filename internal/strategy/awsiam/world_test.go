package awsiam_test

import (
	"context"
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"keyturn/internal/catalog"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/awsiam"
	"keyturn/internal/strategy/awsiam/awsiamtest"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var matrix = flag.Bool("matrix", false, "fail each call and each write in turn, as well as crash there")

const (
	path  = "shop/prod/AWS_KEY"
	day   = 24 * time.Hour
	grace = time.Hour
	// retry is long enough for a first retry, and too short for a second.
	retry = 45 * time.Second
)

// world is an engine, and a user whose key, first, it has adopted.
type world struct {
	*rotationtest.Rig
	aws   *awsiamtest.Front
	kind  strategy.Kind
	user  *awsiamtest.User
	first awsiamtest.Key
}

func bareWorld(t *testing.T, role string) *world {
	t.Helper()
	w := &world{aws: awsiamtest.New(t)}
	w.aws.Config.RetryMaxAttempts = 1 // so that each injected fault is seen
	w.kind = awsiam.Kind(func(context.Context) (aws.Config, error) { return w.aws.Config, nil }, time.Millisecond)
	w.Rig, w.user = rotationtest.New(t, w.kind), w.aws.User("app-", role)
	return w
}

// newWorld's extra settings begin with a comma.
func newWorld(t *testing.T, extra string) *world {
	t.Helper()
	w := bareWorld(t, "")
	w.adopt(extra)
	return w
}

func (w *world) adopt(extra string) {
	w.T.Helper()
	w.first = w.user.MakeKey()
	w.MustPut(w.put(w.first.JSON(), extra))
	w.wantVersion(1)
}

func (w *world) put(data, extra string) secrets.Put {
	put := secrets.Put{
		Path: path, PolicyID: w.Policy(day, rotationtest.Grace(grace)),
		Strategy: w.Settings(fmt.Sprintf(`{"type": "aws-iam", "user": %q %s}`, w.user.Name, extra)),
	}
	if data != "" {
		put.Data = expect.Value(secret.ParseValue([]byte(data)))(w.T)
	}
	return put
}

func (w *world) key() awsiamtest.Key { return awsiamtest.ParseKey(w.T, w.Current(path).Reveal()) }

func (w *world) rotate() *catalog.Rotation { return w.RotateNow(secrets.Request{Path: path}) }

func (w *world) wantVersion(want int) {
	w.T.Helper()
	if got := w.Status(path); got.Secret.Version != want {
		w.T.Fatalf("the version is %d, want %d; the last error is %q", got.Secret.Version, want, got.LastError)
	}
}

func (w *world) wantError(texts ...string) {
	w.T.Helper()
	expect.Mentions(w.T, w.Status(path).LastError, append(texts, path)...)
}

func (w *world) wantCalls(action string, want int) {
	w.T.Helper()
	if got := len(w.aws.Calls(action)); got != want {
		w.T.Errorf("%s was called %d times, want %d", action, got, want)
	}
}
