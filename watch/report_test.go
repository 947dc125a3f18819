package watch

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/client"
	"keyturn/internal/testenv/expect"
)

// listener stands in for Keyturn where a test needs hours to pass. With the status 0 it hangs.
type listener struct {
	mu      sync.Mutex
	status  int
	reports []string
}

func (l *listener) RoundTrip(r *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(r.Body)
	l.mu.Lock()
	status := l.status
	l.reports = append(l.reports, string(body))
	l.mu.Unlock()
	if status == 0 {
		<-r.Context().Done()
		return nil, r.Context().Err()
	}
	return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader("{}"))}, nil
}

// during answers with a status for a time, and returns the reports since it was last called.
func (l *listener) during(d time.Duration, status int) (reports []string) {
	synctest.Wait()
	l.mu.Lock()
	l.status = status
	l.mu.Unlock()
	time.Sleep(d)
	synctest.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	reports, l.reports = l.reports, nil
	return reports
}

func (l *listener) reporter(logf func(string, ...any)) *reporter {
	return startReporter(&client.Client{Address: "http://keyturn.invalid", Token: "t", HTTP: &http.Client{Transport: l}}, "web", map[string]int{"a": 1}, logf)
}

func TestAReportGoesAtOnceAndIsRepeatedBeforeItLapses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &listener{status: 200}
		r := l.reporter(t.Logf)
		expect.Equal(t, "at the start", strings.Join(l.during(0, 200), ""), `{"holds":{"a":1},"name":"web"}`)
		r.hold(map[string]int{"a": 1})
		if n := len(l.during(time.Hour, 200)); n < 9 || n > 12 {
			t.Errorf("%d reports in an hour, want one about every five minutes", n)
		}
		l.during(0, 500)
		r.hold(map[string]int{"a": 2})
		expect.Equal(t, "at a change", strings.Join(l.during(0, 500), ""), `{"holds":{"a":2},"name":"web"}`)
		if n := len(l.during(time.Hour, 500)); n > 130 {
			t.Errorf("%d tries in an hour's outage, want backoff", n)
		}
		expect.Equal(t, "soon after the outage", len(l.during(40*time.Second, 200)), 1)
		expect.OK(t, r.leave())
		expect.Equal(t, "at the end", strings.Join(l.during(time.Hour, 200), ""), `{"holds":{},"name":"web"}`)
	})
}

func TestAServerWithoutConsumersIsNoTroubleAndOneThatHangsDoesNotHoldUpAnExit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &listener{status: 404}
		r := l.reporter(t.Errorf)
		l.during(time.Hour, 404)
		l.during(10*time.Minute, 0)
		began := time.Now()
		expect.Mentions(t, r.leave(), `cannot report that "web" has left`)
		expect.Equal(t, "the wait", time.Since(began), leaveWithin)
	})
}
