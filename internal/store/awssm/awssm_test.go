package awssm_test

import (
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	sm "github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"keyturn/internal/fault"
	"keyturn/internal/store/storetest"
)

func TestConforms(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Subject {
		t.Helper()
		f := newFixture(t)
		return storetest.Subject{
			Kind: f.kind, Connection: connection(""), Prefix: "aws+sm://app/", Faults: &f.transport.Injector,
			MaxBytes: 64 << 10, DetectsRaces: true, Set: f.set, Text: f.text,
			Versions: func(name string) int {
				if _, err := f.client.DescribeSecret(t.Context(), &sm.DescribeSecretInput{SecretId: &name}); missing(err) {
					return 0
				}
				return len(f.versions(name))
			},
			Delete: func(name string) { f.must(f.client.DeleteSecret(t.Context(), &sm.DeleteSecretInput{SecretId: &name})) },
			SetBinary: func(name string) {
				f.must(f.client.CreateSecret(t.Context(), &sm.CreateSecretInput{Name: &name, SecretBinary: []byte{0xff, 0}}))
			},
		}
	})
}

func Test150RetriesMakeOneVersion(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.set(f.name, "old")
	for range 150 {
		// Each try stages the value, and so would add a version if it could.
		f = f.afterCrash()
		f.transport.Arm(3, func() storetest.Fault { return storetest.LoseReply })
		if _, err := f.write("new", "request"); !fault.Is(err, fault.Unknown) {
			t.Fatalf("got %v", err)
		}
	}
	f.want("old", 2, "AWSCURRENT", "KEYTURN_PENDING")
	f.must(f.write("new", "request"))
	f.want("new", 2, "AWSCURRENT", "AWSPREVIOUS")
}

// afterCrash is the same secret, as a new process sees it.
func (f *fixture) afterCrash() *fixture {
	next := newFixture(f.t)
	next.name = f.name
	next.restart("")
	return next
}

func TestNoLabelOfOursOutlivesACrashAtAnyStep(t *testing.T) {
	t.Parallel()
	for _, failure := range []storetest.Fault{storetest.LoseRequest, storetest.LoseReply} {
		for nth := 1; nth <= 5; nth++ {
			f := newFixture(t)
			f.set(f.name, "old")
			f.transport.Arm(nth, func() storetest.Fault { return failure })
			if _, err := f.write("new", "request"); err == nil {
				t.Fatalf("call %d did not fail", nth)
			}
			f = f.afterCrash()
			f.must(f.write("new", "request"))
			f.want("new", 2, "AWSCURRENT", "AWSPREVIOUS")
		}
	}
}

func TestAWriteThatIsGivenUpLeavesNoLabel(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.set(f.name, "old")
	f.transport.Arm(4, func() storetest.Fault { return storetest.Deny })
	if _, err := f.write("denied", "first"); !fault.Is(err, fault.Denied) {
		t.Fatalf("got %v", err)
	}
	f.want("old", 2, "AWSCURRENT")

	f.transport.Arm(3, func() storetest.Fault { return storetest.LoseReply })
	if _, err := f.write("cancelled", "second"); err == nil {
		t.Fatal("the reply was not lost")
	}
	f.must(f.write("old", "restore"))
	f.want("old", 3, "AWSCURRENT")
}

func TestSomeoneElsesPendingVersionIsLeftAlone(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.set(f.name, "old")
	f.must(f.client.PutSecretValue(t.Context(), &sm.PutSecretValueInput{SecretId: &f.name, SecretString: new("theirs"), VersionStages: []string{"AWSPENDING"}}))
	if v, err := f.location.Read(t.Context()); err != nil || v.RevealText() != "old" {
		t.Fatalf("read %q, %v", v.RevealText(), err)
	}
	f.must(f.write("ours", "request"))
	f.want("ours", 3, "AWSCURRENT", "AWSPENDING", "AWSPREVIOUS")
	pending, err := f.client.GetSecretValue(t.Context(), &sm.GetSecretValueInput{SecretId: &f.name, VersionStage: new("AWSPENDING")})
	if err != nil || *pending.SecretString != "theirs" {
		t.Fatalf("AWSPENDING has moved (%v)", err)
	}
}

func TestASecretWithNoVersionGetsItsFirst(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.must(f.client.CreateSecret(t.Context(), &sm.CreateSecretInput{Name: &f.name}))
	if _, err := f.location.Read(t.Context()); !fault.Is(err, fault.NotFound) {
		t.Fatalf("got %v", err)
	}
	f.must(f.write("first", "request"))
	f.want("first", 1, "AWSCURRENT")
}

func TestASecretIsCreatedInTheConnectionsRegionUnderItsKey(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.restart(`{"region":"eu-north-1","kms_key_id":"alias/app"}`)
	f.must(f.write("first", "request"))
	out, err := f.client.DescribeSecret(t.Context(), &sm.DescribeSecretInput{SecretId: &f.name}, func(o *sm.Options) { o.Region = "eu-north-1" })
	if err != nil || aws.ToString(out.KmsKeyId) != "alias/app" {
		t.Fatalf("got %+v, %v", out, err)
	}
}

// laggard repeats its first answer to an action, as many times as stale says.
type laggard struct {
	first map[string]string
	stale map[string]int
}

func (l *laggard) RoundTrip(req *http.Request) (*http.Response, error) {
	name := action(req)
	if l.stale[name] > 0 {
		l.stale[name]--
		return storetest.Reply(http.StatusOK, l.first[name]), nil
	}
	reply, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(reply.Body)
	if l.first[name] == "" {
		l.first[name] = string(body)
	}
	return storetest.Reply(reply.StatusCode, string(body)), errors.Join(err, reply.Body.Close())
}

func TestStaleReadsNeitherSkipNorRepeatAWrite(t *testing.T) {
	t.Parallel()
	both := func() map[string]int { return map[string]int{"GetSecretValue": 2, "DescribeSecret": 2} }
	for name, c := range map[string]struct {
		stale           map[string]int
		restart         bool
		text, requestID string
		versions        int
	}{
		"a rollback by the same process":  {both(), false, "old", "rollback", 3},
		"a rollback when one read is new": {map[string]int{"GetSecretValue": 2}, true, "old", "rollback", 3},
		"a repeat by another process":     {both(), true, "new", "request", 2},
	} {
		t.Run(name, func(t *testing.T) {
			f, lag := newFixture(t), &laggard{first: map[string]string{}}
			f.transport.Base = lag
			f.set(f.name, "old")
			f.must(f.write("new", "request"))
			if lag.stale = c.stale; c.restart {
				f.restart("")
			}
			f.must(f.write(c.text, c.requestID))
			f.want(c.text, c.versions, "AWSCURRENT", "AWSPREVIOUS")
		})
	}
}
