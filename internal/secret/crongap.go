package secret

import (
	"math"
	"time"
)

// calendarCycle returns 28 years, in which every date falls on every weekday.
// They are fixed so that a line's validity does not depend on the clock.
func calendarCycle() (start, end time.Time) {
	start = time.Date(2027, time.January, 1, 0, 0, 0, 0, time.UTC)
	return start, start.AddDate(28, 0, 0)
}

// shortestGap finds the least gap without visiting every time of the cycle: a
// line has the same times on each of its days, except around a clock change.
func (c *cronLine) shortestGap() time.Duration {
	gap := c.shortestOnTheClock()
	at, end := calendarCycle()
	for gap > time.Minute && at.Before(end) {
		_, change := at.In(c.zone).ZoneBounds()
		if change.IsZero() {
			break
		}
		if shift := (c.offset(change) - c.offset(at)).Abs(); shift > 0 {
			gap = min(gap, leastGap(c.next, change.Add(-gap-shift), change.Add(shift), time.Minute))
		}
		// ZoneBounds may also stop at a year's end, and not move on from there.
		if at = at.Add(day); change.After(at) {
			at = change
		}
	}
	return gap
}

// shortestOnTheClock is the least gap where clocks never change.
func (c *cronLine) shortestOnTheClock() time.Duration {
	start, end := calendarCycle()
	midnights := c.wall
	midnights.Hour, midnights.Minute = 1, 1 // bit sets that hold only zero
	betweenDays := leastGap(midnights.Next, start, end, day)

	first := c.wall.Next(start.Add(-time.Second))
	nextMidnight := first.Truncate(day).Add(day)
	gap, last := betweenDays, first
	for at := c.wall.Next(first); at.Before(nextMidnight); at = c.wall.Next(at) {
		gap, last = min(gap, at.Sub(last)), at
	}
	return min(gap, betweenDays-last.Sub(first))
}

// leastGap measures the gaps that begin after from and no later than to. It
// stops early at floor, which no gap can be under.
func leastGap(next func(time.Time) time.Time, from, to time.Time, floor time.Duration) time.Duration {
	least := time.Duration(math.MaxInt64)
	for at := next(from); !at.After(to) && least > floor; {
		following := next(at)
		least, at = min(least, following.Sub(at)), following
	}
	return least
}
