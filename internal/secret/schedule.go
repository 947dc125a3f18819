package secret

import (
	"time"

	"keyturn/internal/fault"
)

// Schedule says when a secret rotates: an interval after its last rotation, or
// at the times of a cron line. For a cron line that [Schedule.Validate] would
// refuse, the other methods return zero.
type Schedule struct {
	Interval Duration `json:"interval,omitempty"`
	Cron     string   `json:"cron,omitempty"`
	// Timezone is the IANA zone of the cron line. Empty is UTC.
	Timezone string `json:"timezone,omitempty"`
	// Window is how soon after a cron time its rotation must start. Zero is no limit.
	Window Duration `json:"window,omitempty"`
}

// Validate refuses a schedule that is unclear, never fires, or fires more often
// than minInterval. Its messages begin with the field's name.
func (s Schedule) Validate(minInterval time.Duration) error {
	switch {
	case s.Cron == "":
		return s.validateInterval(minInterval)
	case s.Interval != 0:
		return fault.Invalid.Errorf("interval: give either interval or cron, not both")
	case s.Window < 0:
		return fault.Invalid.Errorf("window: must not be negative")
	}
	line, err := cronFor(s.Cron, s.Timezone)
	if err != nil {
		return err
	}
	if gap := line.shortest(); gap < minInterval {
		return fault.Invalid.Errorf("cron: its times can be %s apart, and the minimum is %s: space them out",
			Duration(gap), Duration(minInterval))
	}
	return nil
}

func (s Schedule) validateInterval(minInterval time.Duration) error {
	switch {
	case s.Interval <= 0:
		return fault.Invalid.Errorf("interval: give an interval above zero, such as 30d, or a cron line")
	case s.Timezone != "":
		return fault.Invalid.Errorf("timezone: applies only to cron: remove it, or use cron in place of interval")
	case s.Window != 0:
		return fault.Invalid.Errorf("window: applies only to cron: remove it, or use cron in place of interval")
	case s.Interval.Std() < minInterval:
		return fault.Invalid.Errorf("interval: %s is too short: the minimum is %s", s.Interval, Duration(minInterval))
	}
	return nil
}

// Next returns, in UTC, when a secret that last rotated at last is due. A time
// in the past means overdue. A cron time whose window has closed is passed over.
func (s Schedule) Next(last, now time.Time) time.Time {
	if s.Cron == "" {
		return last.Add(s.Interval.Std()).UTC()
	}
	line, err := cronFor(s.Cron, s.Timezone)
	if err != nil {
		return time.Time{}
	}
	if missed := now.Add(-s.Window.Std() - time.Nanosecond); s.Window > 0 && missed.After(last) {
		return line.next(missed)
	}
	return line.next(last)
}

// Period returns the interval, or the gap between the two cron times after at.
func (s Schedule) Period(at time.Time) time.Duration {
	if s.Cron == "" {
		return s.Interval.Std()
	}
	line, err := cronFor(s.Cron, s.Timezone)
	if err != nil {
		return 0
	}
	first := line.next(at)
	return line.next(first).Sub(first)
}

// Shortest returns the interval, or the least gap between two cron times. Clock
// changes count: a daily line in a zone with daylight saving gives 23 hours.
func (s Schedule) Shortest() time.Duration {
	if s.Cron == "" {
		return s.Interval.Std()
	}
	line, err := cronFor(s.Cron, s.Timezone)
	if err != nil {
		return 0
	}
	return line.shortest()
}
