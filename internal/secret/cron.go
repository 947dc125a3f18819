package secret

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"
	_ "time/tzdata" // a Lambda image has no zone files

	cron "github.com/netresearch/go-cron"

	"keyturn/internal/fault"
)

const (
	cronHint     = `write five fields such as "30 2 * * *", or @hourly, @daily, @weekly, @monthly or @yearly`
	maxCronText  = 512
	maxCronMemos = 1024
	allHours     = 1<<24 - 1
	// 29 February can be eight years from the next one.
	cronSearchYears = 9
)

// cronLine is a parsed line in its zone. It never changes once made.
type cronLine struct {
	// wall matches clock readings, which are held as times in UTC so that no
	// reading is skipped or repeated.
	wall     cron.SpecSchedule
	zone     *time.Location
	shortest func() time.Duration
}

// cronMemo spares each rotation the parsing and the reading of a zone file.
// It remembers a pure function, so emptying it changes no result.
var cronMemo struct { //nolint:gochecknoglobals // see above
	lines sync.Map
	added atomic.Int64
}

func cronFor(text, timezone string) (*cronLine, error) {
	key := [2]string{text, timezone}
	known, _ := cronMemo.lines.Load(key)
	if line, ok := known.(*cronLine); ok {
		return line, nil
	}
	wall, err := parseCron(text)
	if err != nil {
		return nil, err
	}
	zone, err := loadZone(timezone)
	if err != nil {
		return nil, err
	}
	line := &cronLine{wall: wall, zone: zone}
	line.shortest = sync.OnceValue(line.shortestGap)
	if cronMemo.added.Add(1)%maxCronMemos == 0 {
		cronMemo.lines.Clear()
	}
	cronMemo.lines.Store(key, line)
	return line, nil
}

func parseCron(text string) (cron.SpecSchedule, error) {
	var none cron.SpecSchedule
	switch {
	case len(text) > maxCronText:
		return none, fault.Invalid.Errorf("cron: is too long: the limit is %d characters", maxCronText)
	case strings.Contains(text, "TZ="):
		return none, fault.Invalid.Errorf("cron: must not name a zone: put it in timezone")
	case strings.Contains(text, "@every"):
		return none, fault.Invalid.Errorf("cron: @every is not supported: use interval")
	}
	// As in crontab, a line that restricts both kinds of day fires on either.
	parser := cron.MustNewParser(cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor | cron.DowOrDom)
	parsed, err := parser.WithMaxSearchYears(cronSearchYears).Parse(strings.TrimSpace(text))
	if err != nil {
		return none, fault.Invalid.Errorf("cron: %s: %s", Scrub(err.Error()), cronHint)
	}
	spec, ok := parsed.(*cron.SpecSchedule)
	if !ok {
		return none, fault.Invalid.Errorf("cron: names no times: %s", cronHint)
	}
	spec.Location = time.UTC
	if start, _ := calendarCycle(); spec.Next(start).IsZero() {
		return none, fault.Invalid.Errorf("cron: never fires: choose a day that exists in the month")
	}
	return *spec, nil
}

func loadZone(name string) (*time.Location, error) {
	// These load, but mean whatever the machine is set to.
	if name == "Local" || strings.HasSuffix(name, "localtime") {
		return nil, fault.Invalid.Errorf("timezone: the local zone differs between machines: name one, such as Europe/Berlin")
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, fault.Invalid.Errorf("timezone: %.64q is not known: use an IANA name, such as America/New_York or UTC", name)
	}
	return zone, nil
}

// next returns the line's first time after the given one, in UTC.
//
// A line that fires in every hour follows elapsed time, so it runs through both
// passes of a repeated hour. Any other fires once for each clock reading.
func (c *cronLine) next(after time.Time) time.Time {
	if c.wall.Hour&allHours == allHours {
		zoned := c.wall
		zoned.Location = c.zone
		return zoned.Next(after).UTC()
	}
	reading := after.UTC().Add(c.offset(after))
	for {
		if reading = c.wall.Next(reading); reading.IsZero() {
			return time.Time{}
		}
		if at := c.firstReaches(reading); at.After(after) {
			return at
		}
	}
}

// firstReaches returns when the zone's clocks first show the reading, or jump
// over it. [time.Date] makes no promise for either case.
func (c *cronLine) firstReaches(reading time.Time) time.Time {
	before, after := c.offset(reading.Add(-day)), c.offset(reading.Add(day))
	for _, offset := range []time.Duration{before, after} {
		if at := reading.Add(-offset); c.offset(at) == offset {
			return at
		}
	}
	jump, _ := reading.Add(-before).In(c.zone).ZoneBounds()
	return jump.UTC()
}

func (c *cronLine) offset(at time.Time) time.Duration {
	_, seconds := at.In(c.zone).Zone()
	return time.Duration(seconds) * time.Second
}
