package secret_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"keyturn/internal/secret"
)

const (
	newYork = "America/New_York"
	hour    = secret.Duration(time.Hour)
	day     = 24 * time.Hour
)

func utc(t *testing.T, text string) time.Time {
	t.Helper()
	at, err := time.Parse("2006-01-02 15:04", text)
	if err != nil {
		t.Fatal(err)
	}
	return at
}

func TestBadSchedulesNameTheField(t *testing.T) {
	for s, want := range map[secret.Schedule]string{
		{}:                                        "interval: give",
		{Interval: -hour}:                         "interval: give",
		{Interval: hour, Cron: "@daily"}:          "interval: give either",
		{Interval: hour / 60}:                     "interval: 1m is too short: the minimum is 15m",
		{Interval: hour, Timezone: "UTC"}:         "timezone: applies",
		{Interval: hour, Window: hour}:            "window: applies",
		{Cron: "@daily", Window: -hour}:           "window: must",
		{Cron: "@daily", Timezone: "Local"}:       "timezone: the local",
		{Cron: "@daily", Timezone: "localtime"}:   "timezone: the local",
		{Cron: "@daily", Timezone: "Mars/Base"}:   "timezone: ",
		{Cron: "CRON_TZ=UTC 0 0 * * *"}:           "cron: must not name a zone",
		{Cron: "@every 1h"}:                       "cron: @every",
		{Cron: "@triggered"}:                      "cron: ",
		{Cron: "0 0 0 * * *"}:                     "cron: expected exactly 5",
		{Cron: "61 * * * *"}:                      "cron: ",
		{Cron: " "}:                               "cron: ",
		{Cron: "0 0 30 2 *"}:                      "cron: ",
		{Cron: "0,5 3 1 1 *"}:                     "cron: its times can be 5m apart",
		{Cron: "55 1,2 * * *", Timezone: newYork}: "cron: its times can be 5m apart",
	} {
		err := s.Validate(15 * time.Minute)
		wantInvalid(t, s, err, want)
		if err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%v does not begin with %q", err, want)
		}
	}
}

func TestNextCountsFromTheLastRotation(t *testing.T) {
	last := utc(t, "2027-01-01 02:00")
	for _, c := range []struct {
		s         secret.Schedule
		now, want string
	}{
		{secret.Schedule{Interval: hour}, "2027-06-01 00:00", "2027-01-01 03:00"},
		{secret.Schedule{Cron: "0 2 * * *"}, "2027-06-01 00:00", "2027-01-02 02:00"},
		{secret.Schedule{Cron: "0 2 * * *", Window: hour}, "2027-06-01 03:00", "2027-06-01 02:00"},
		{secret.Schedule{Cron: "0 2 * * *", Window: hour}, "2027-06-01 03:01", "2027-06-02 02:00"},
		{secret.Schedule{Cron: "0 2 * * *", Window: hour}, "2027-01-01 02:10", "2027-01-02 02:00"},
		{secret.Schedule{Cron: "0 0 13 * mon"}, "2027-01-01 02:00", "2027-01-04 00:00"},
		{secret.Schedule{Cron: "0 0 29 2 *"}, "2027-01-01 02:00", "2028-02-29 00:00"},
		{secret.Schedule{Cron: "@monthly", Timezone: "Asia/Kolkata"}, "2027-01-01 02:00", "2027-01-31 18:30"},
	} {
		got := c.s.Next(last.In(time.FixedZone("", 7200)), utc(t, c.now))
		if !got.Equal(utc(t, c.want)) || got.Location() != time.UTC {
			t.Errorf("%+v at %s: got %s, want %s", c.s, c.now, got, c.want)
		}
	}
}

// In 2027 New York's clocks jump at 07:00 UTC on 14 March, and fall back at
// 06:00 UTC on 7 November.
func TestCronKeepsItsZoneThroughClockChanges(t *testing.T) {
	cases := []struct{ cron, last, want string }{
		{"30 2 * * *", "03-13 07:30", "03-14 07:00,03-15 06:30"},
		{"0,30 2,3 * * *", "03-14 06:00", "03-14 07:00,03-14 07:30,03-15 06:00"},
		{"30 1 * * *", "11-06 05:30", "11-07 05:30,11-08 06:30"},
		{"30 1 * * *", "11-07 05:10", "11-07 05:30,11-08 06:30"},
		{"30 1 * * *", "11-07 05:45", "11-08 06:30"},
		{"30 1 * * *", "11-07 06:10", "11-08 06:30"},
		{"30 1 * * *", "11-07 06:45", "11-08 06:30"},
		{"0 2 * * *", "11-07 06:10", "11-07 07:00"},
		{"@hourly", "11-07 04:00", "11-07 05:00,11-07 06:00,11-07 07:00"},
		{"30 * * * *", "03-14 05:30", "03-14 06:30,03-14 07:30,03-14 08:30"},
		{"* * * * *", "11-07 05:58", "11-07 05:59,11-07 06:00,11-07 06:01"},
		{"* * * * *", "03-14 06:58", "03-14 06:59,03-14 07:00,03-14 07:01"},
	}
	defer func(own *time.Location) { time.Local = own }(time.Local) //nolint:reassign // the point of the test
	for _, offset := range []int{0, 9, -8} {
		time.Local = time.FixedZone("process", offset*3600) //nolint:reassign // as above
		for _, c := range cases {
			var s secret.Schedule
			if err := json.Unmarshal([]byte(`{"cron":"`+c.cron+`","timezone":"`+newYork+`"}`), &s); err != nil {
				t.Fatal(err)
			}
			at := utc(t, "2027-"+c.last)
			for want := range strings.SplitSeq(c.want, ",") {
				if at = s.Next(at.Local(), at); !at.Equal(utc(t, "2027-"+want)) {
					t.Errorf("%s after %s: got %s, want %s", c.cron, c.last, at, want)
				}
			}
		}
	}
}

func TestShortestMatchesAWalkThroughEveryTime(t *testing.T) {
	lines := []string{"@daily", "@weekly", "@monthly", "30 2 * * *", "0 */2 * * *", "10 * * * *", "5,50 0,23 * * 0,1", "0 0 1,31 * *", "45 1,2 * * 0"}
	for _, zone := range []string{"", newYork, "Australia/Lord_Howe", "America/Santiago"} {
		for _, line := range lines {
			s := secret.Schedule{Cron: line, Timezone: zone}
			start := utc(t, "2027-01-01 00:00")
			at, years := s.Next(start, start), 28
			if s.Period(at) <= day {
				years = 1
			}
			want := 1000 * day
			for end := at.AddDate(years, 0, 0); at.Before(end); {
				next := s.Next(at, at)
				want, at = min(want, next.Sub(at)), next
			}
			if got := s.Shortest(); got != want || got <= 0 {
				t.Errorf("%+v: got %s, want %s", s, got, want)
			}
		}
	}
}

func TestPeriodIsTheComingGap(t *testing.T) {
	at := utc(t, "2027-01-15 00:00")
	if got := (secret.Schedule{Cron: "@monthly"}).Period(at); got != 28*day {
		t.Errorf("February lasts %s", got)
	}
	if s := (secret.Schedule{Interval: hour}); s.Period(at) != time.Hour || s.Shortest() != time.Hour || s.Validate(time.Hour) != nil {
		t.Errorf("period %s, shortest %s, %v", s.Period(at), s.Shortest(), s.Validate(time.Hour))
	}
}

func FuzzValidCronMovesForward(f *testing.F) {
	for _, seed := range []string{"30 2 * * *", "@daily", "*/7 22-2 1,31 nov-feb 7", "0 0 31 2 1", "0 0 29 2 *"} {
		f.Add(seed, uint32(1825567800))
	}
	f.Fuzz(func(t *testing.T, line string, unix uint32) {
		s, last := secret.Schedule{Cron: line, Timezone: newYork}, time.Unix(int64(unix), 0)
		if s.Validate(time.Minute) == nil && !s.Next(last, last).After(last) {
			t.Fatalf("%q after %s: %s", line, last, s.Next(last, last))
		}
	})
}

func BenchmarkCronNext(b *testing.B) {
	s, now := secret.Schedule{Cron: "30 2 * * *", Timezone: newYork}, time.Unix(1800000000, 0)
	for b.Loop() {
		s.Next(now, now)
	}
}
