package testenv_test

import (
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"keyturn/internal/testenv"
)

const greeter = "./internal/testenv/testdata/greeter"

func TestMain(m *testing.M) { testenv.Main(m) }

func TestMotosConfigAndEnvReachOneServer(t *testing.T) {
	name := "jobs"
	if _, err := sqs.NewFromConfig(testenv.Moto(t).Config).CreateQueue(t.Context(), &sqs.CreateQueueInput{QueueName: &name}); err != nil {
		t.Fatal(err)
	}
	for _, pair := range testenv.Moto(t).Env() {
		key, value, _ := strings.Cut(pair, "=")
		t.Setenv(key, value)
	}
	fromEnv, err := config.LoadDefaultConfig(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if fromEnv.BaseEndpoint == nil || *fromEnv.BaseEndpoint != testenv.Moto(t).Endpoint {
		t.Fatal("Env does not point the SDK at moto")
	}
	if _, err := sqs.NewFromConfig(fromEnv).GetQueueUrl(t.Context(), &sqs.GetQueueUrlInput{QueueName: &name}); err != nil {
		t.Fatal(err)
	}
}

func TestLambdaRepliesLogsAndReportsErrors(t *testing.T) {
	f := testenv.Lambda(t, greeter, "GREETING=Hello")
	var reply string
	f.Invoke(t, "world", &reply)
	if reply != "Hello, world" {
		t.Errorf("reply = %q", reply)
	}
	awaitLog(t, f, "greets (world)")
	if err := f.Try("", nil); err == nil || !strings.Contains(err.Error(), "nobody to greet") {
		t.Errorf("the handler's error came back as %v", err)
	}
}

func TestLambdaDiesInMidInvocationAndStartsAgain(t *testing.T) {
	f := testenv.Lambda(t, greeter)
	result := make(chan error, 1)
	go func() { result <- f.Try("sleeper", nil) }()
	pid := awaitLog(t, f, `pid (\d+) greets sleeper`)
	f.Kill()
	if <-result == nil {
		t.Error("a killed invocation succeeded")
	}
	awaitDeath(t, pid)
	f.Restart(t)
	f.Invoke(t, "world", nil)
}

func TestRestartEndsChildrenAndKeepsTheLog(t *testing.T) {
	p := startFamily(t)
	child := awaitLog(t, p, `child (\d+)`)
	p.Restart(t)
	awaitDeath(t, child)
	awaitLog(t, p, `child \d+\nchild (\d+)`)
	if err := p.Stop(syscall.SIGTERM); err != nil {
		t.Errorf("a clean stop gave %v", err)
	}
}

func TestServersDieWithAKilledTestProcess(t *testing.T) {
	if os.Getenv("DOOMED") != "" {
		os.Stdout.WriteString("child " + awaitLog(t, startFamily(t), `child (\d+)`) + "\n")
		time.Sleep(time.Minute)
		return
	}
	doomed := testenv.Start(t, testenv.Spec{
		Path: os.Args[0],
		Args: []string{"-test.run", t.Name()},
		Env:  []string{"DOOMED=1", "TMPDIR=" + t.TempDir()},
	})
	child := awaitLog(t, doomed, `child (\d+)`)
	doomed.Kill()
	awaitDeath(t, child)
}

func TestAFailedStartShowsTheLog(t *testing.T) {
	_, err := testenv.StartShared(testenv.Spec{
		Path:  "sh",
		Args:  []string{"-c", "echo bad flag; exit 3"},
		Ready: func() error { return os.ErrNotExist },
	})
	if err == nil || !strings.Contains(err.Error(), "bad flag") || !strings.Contains(err.Error(), "exit status 3") {
		t.Errorf("got %v", err)
	}
}

// startFamily runs a server that has a child of its own.
func startFamily(t *testing.T) *testenv.Process {
	return testenv.Start(t, testenv.Spec{Path: "sh", Args: []string{"-c", "trap 'exit 0' TERM; sleep 600 & echo child $!; wait"}})
}

// awaitLog returns the first group of pattern once the log matches it.
func awaitLog(t *testing.T, source interface{ Logs() string }, pattern string) string {
	t.Helper()
	re := regexp.MustCompile(pattern)
	await(t, "the log to match "+pattern, func() bool { return re.MatchString(source.Logs()) })
	return re.FindStringSubmatch(source.Logs())[1]
}

func awaitDeath(t *testing.T, pid string) {
	t.Helper()
	id, err := strconv.Atoi(pid)
	if err != nil {
		t.Fatal(err)
	}
	await(t, "process "+pid+" to end", func() bool {
		// An orphan stays a zombie in a container whose first process does not reap.
		state, _ := exec.Command("ps", "-o", "stat=", "-p", pid).Output()
		return syscall.Kill(id, 0) != nil || strings.Contains(string(state), "Z")
	})
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
