package stress

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

// A limit on the size of the server's files stands in for the end of the disk. It
// needs no privileges, and fails writes in the middle of a transaction just the same.
func TestAFullDiskIsNamedAndDamagesNothing(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	limit := func(bytes uint64) {
		expect.OK(t, unix.Prlimit(s.Pid(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: unix.RLIM_INFINITY}, nil))
	}
	value := func(i int) string { return strings.Repeat(fmt.Sprint(i%10), 20_000) }
	put := func(i int) e2e.Reply { return s.Do(fmt.Sprint("PUT /v1/secrets/k", i), m{"data": value(i)}) }
	for i := range 10 {
		put(i).Is(200)
	}
	limit(uint64(expect.Value(os.Stat(filepath.Join(s.Dir, "keyturn.db")))(t).Size()) - 8192)
	saved := 10
	reply := put(saved)
	for saved < 1000 && reply.Status == 200 {
		saved++
		reply = put(saved)
	}
	reply.Fails(503, "disk is full")
	s.OK("GET /v1/status/k0", nil)

	limit(unix.RLIM_INFINITY)
	put(saved).Is(200).Has("version", 1)
	s.Kill()
	s.Restart(t)
	for i := range saved + 1 {
		s.OK(fmt.Sprint("GET /v1/secrets/k", i), nil).Has("data", value(i)).Has("version", 1)
	}
}
