package dynamo_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/table"
	"keyturn/internal/table/tabletest"
)

// creates returns n writes, which make a plain put if n is 1.
func creates(group string, n int) []table.Write {
	writes := make([]table.Write, n)
	for i := range writes {
		writes[i] = tabletest.Put(group, fmt.Sprintf("%04d", i), "data")
	}
	return writes
}

func wantCount(t *testing.T, r *rig, group string, want int) {
	t.Helper()
	if n, err := r.direct.Count(t.Context(), group); n != want || err != nil {
		t.Errorf("%s has %d items (%v), want %d", group, n, err, want)
	}
}

func wantUnknown(t *testing.T, err error) {
	t.Helper()
	if !fault.Is(err, fault.Unknown) || errors.Is(err, table.ErrConflict) {
		t.Errorf("got %v, want an unknown outcome", err)
	}
}

func TestACommitSurvivesPassingTrouble(t *testing.T) {
	for name, tricks := range map[string][]trick{
		"lost request":         {hangUp},
		"lost reply":           {landThen(hangUp)},
		"500 after landing":    {landThen(reply(http.StatusInternalServerError, `{"__type":"InternalServerError"}`))},
		"garbled reply":        {landThen(reply(http.StatusOK, `{"`))},
		"lost then throttled":  {landThen(hangUp), refuse("ThrottlingException")},
		"still in progress":    {landThen(hangUp), refuse("TransactionInProgressException")},
		"throttled":            {refuse("ProvisionedThroughputExceededException"), refuse("RequestLimitExceeded")},
		"met a transaction":    {refuse("TransactionConflictException")},
		"transaction collided": {cancelFor("TransactionConflict"), cancelFor("ThrottlingError")},
	} {
		for _, n := range []int{1, 2} {
			t.Run(fmt.Sprintf("%s/%d writes", name, n), func(t *testing.T) {
				r := newRig(t)
				r.tricks = tricks
				tabletest.Load(t, r.table, creates("g", n)...)
				wantCount(t, r, "g", n)
			})
		}
	}
}

func TestATransactionThatMayHaveLandedIsRetriedWithItsToken(t *testing.T) {
	r := newRig(t)
	r.tricks = []trick{hangUp, cancelFor("TransactionConflict")}
	tabletest.Load(t, r.table, creates("g", 2)...)
	tabletest.Load(t, r.table, creates("h", 2)...)
	token := func(i int) string { return r.calls[i].ClientRequestToken }
	if token(0) != token(1) || token(0) != token(2) || token(0) == token(3) {
		t.Errorf("calls: %v", r.calls)
	}
}

func TestALandedWriteThatWasOverwrittenIsNotAConflict(t *testing.T) {
	r := newRig(t)
	mine, theirs := tabletest.Put("g", "n", "mine"), tabletest.Put("g", "n", "theirs")
	theirs.If = mine.Item.Rev
	r.tricks = []trick{landThen(func(func() (*http.Response, error)) (*http.Response, error) {
		tabletest.Load(t, r.direct, theirs)
		return hangUp(nil)
	})}
	wantUnknown(t, r.table.Commit(t.Context(), mine))
}

func TestALandedDeleteIsNotAConflict(t *testing.T) {
	r := newRig(t)
	w := tabletest.Put("g", "n", "")
	tabletest.Load(t, r.table, w)
	r.tricks = []trick{landThen(hangUp)}
	wantUnknown(t, r.table.Commit(t.Context(), table.Write{Op: table.Delete, Item: w.Item, If: w.Item.Rev}))
	wantCount(t, r, "g", 0)
}

func TestAConflictAfterThrottlingIsStillAConflict(t *testing.T) {
	r := newRig(t)
	tabletest.Load(t, r.table, creates("g", 1)...)
	r.tricks = []trick{refuse("ThrottlingException")}
	if err := r.table.Commit(t.Context(), creates("g", 1)...); !errors.Is(err, table.ErrConflict) {
		t.Errorf("got %v", err)
	}
}

func TestRetriesEndAndSayWhetherTheCommitMayHaveLanded(t *testing.T) {
	r := newRig(t)
	throttles := slices.Repeat([]trick{refuse("ThrottlingException")}, 20)
	synctest.Test(t, func(t *testing.T) {
		r.tricks = throttles
		if err := r.table.Commit(t.Context(), creates("g", 1)...); !fault.Is(err, fault.Throttled) {
			t.Errorf("got %v, want throttled", err)
		}
		r.tricks = append([]trick{hangUp}, throttles...)
		wantUnknown(t, r.table.Commit(t.Context(), creates("g", 1)...))
	})
}

func TestAMissingPermissionIsNamedAndNotRetried(t *testing.T) {
	r := newRig(t)
	r.tricks = []trick{refuse("AccessDeniedException")}
	err := r.table.Commit(t.Context(), creates("g", 1)...)
	if err == nil || !strings.Contains(err.Error(), "AccessDenied") || len(r.calls) != 1 {
		t.Errorf("got %v after %d calls", err, len(r.calls))
	}
}

func TestAnEmptyPageIsNotTheEnd(t *testing.T) {
	r := newRig(t)
	tabletest.Load(t, r.table, creates("g", 3)...)
	empty := reply(http.StatusOK, `{"Items":[],"Count":0,"LastEvaluatedKey":{"pk":{"S":"g"},"sk":{"S":"0"}}}`)
	r.tricks = []trick{empty, empty}
	if items, err := r.table.Range(t.Context(), table.Query{Group: "g", Limit: 5}); len(items) != 3 {
		t.Errorf("Range got %d items, %v", len(items), err)
	}
	r.tricks = []trick{empty}
	if n, err := r.table.Count(t.Context(), "g"); n != 3 {
		t.Errorf("Count got %d, %v", n, err)
	}
}

func TestOneFailedShardFailsTheRead(t *testing.T) {
	r := newRig(t)
	r.tricks = []trick{refuse("AccessDeniedException")}
	if _, err := r.table.Range(t.Context(), table.Query{Group: table.Wide("g"), Limit: 5}); err == nil {
		t.Error("Range hid a failed shard")
	}
}

func TestLoneWritesSkipTheTransactionAndReadsAreConsistent(t *testing.T) {
	r := newRig(t)
	w := tabletest.Put("g", "n", "")
	for _, op := range []table.Op{table.Put, table.Check, table.Delete} {
		tabletest.Load(t, r.table, table.Write{Op: op, Item: w.Item, If: table.Any})
	}
	if _, err := r.table.Range(t.Context(), table.Query{Group: "g", Limit: 1}); err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, c := range r.calls {
		got = append(got, fmt.Sprint(c.operation, " ", c.ConsistentRead))
	}
	if want := []string{"PutItem false", "GetItem true", "DeleteItem false", "Query true"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestWideGroupsAndTimersAreSpreadAndReadSparingly(t *testing.T) {
	r := newRig(t)
	group, now := table.Wide("g"), time.Now()
	for _, w := range creates(group, 160) {
		w.Item.Due = now.Add(-time.Hour)
		tabletest.Load(t, r.table, w)
	}
	for _, attribute := range []string{"pk", "due_shard"} {
		seen := map[string]bool{}
		for _, c := range r.calls {
			seen[c.Item[attribute]["S"]] = true
		}
		if len(seen) != 16 {
			t.Errorf("%s took %d values, want 16", attribute, len(seen))
		}
	}

	r.calls = nil
	const limit = 64
	items, err := r.table.Range(t.Context(), table.Query{Group: group, Limit: limit})
	asked := 0
	for _, c := range r.calls {
		asked += c.Limit
	}
	if len(items) != limit || asked > 3*limit {
		t.Errorf("asked for %d items to return %d (%v)", asked, len(items), err)
	}

	r.calls = nil
	if err := r.table.Due(t.Context(), now, func(table.Timer) bool { return false }); err != nil || len(r.calls) != 16 {
		t.Errorf("one timer took %d calls (%v), want one a shard", len(r.calls), err)
	}
}
