package secret

import (
	"math/big"
	"strconv"
	"strings"
	"time"
	"unicode"

	"keyturn/internal/fault"
)

const (
	day  = 24 * time.Hour
	year = 365 * day

	maxDuration     = 100*year + 25*day // with the leap days
	maxDurationText = 100
	durationHint    = "write it like 45s, 1h30m, 90d or 2w"
)

// Duration is a length of time as people write it. A day is always 24 hours,
// and a year 365 days.
type Duration time.Duration

// ParseDuration reads terms such as 90d, 1h30m, 1.5h or "1 day 12 hours".
// Its errors never quote the text, which may have been put in the wrong field.
func ParseDuration(text string) (Duration, error) {
	if len(text) > maxDurationText {
		return 0, fault.Invalid.Errorf("is too long to be a duration: %s", durationHint)
	}
	rest := strings.TrimSpace(text)
	if strings.HasPrefix(rest, "-") {
		return 0, fault.Invalid.Errorf("must not be negative: %s", durationHint)
	}
	if rest == "0" { // is the same in every unit
		return 0, nil
	}
	var total time.Duration
	for {
		term, after, err := cutTerm(rest)
		if err != nil {
			return 0, err
		}
		// Both are within maxDuration, so the sum cannot overflow.
		if total += term; total > maxDuration {
			return 0, errDurationTooLong()
		}
		if after == "" {
			return Duration(total), nil
		}
		rest = strings.TrimPrefix(strings.TrimSpace(strings.TrimPrefix(after, ",")), "and ")
	}
}

// cutTerm reads one number and its unit from the start of text.
func cutTerm(text string) (term time.Duration, rest string, err error) {
	number, rest := cutWhile(text, func(r rune) bool { return '0' <= r && r <= '9' || r == '.' })
	name, rest := cutWhile(strings.TrimSpace(rest), unicode.IsLetter)
	// Exact arithmetic: a float would lose nanoseconds, and an integer could wrap.
	amount, ok := new(big.Rat).SetString(number)
	if !ok {
		return 0, "", fault.Invalid.Errorf("is not a duration: %s", durationHint)
	}
	unit, err := unitNamed(name)
	if err != nil {
		return 0, "", err
	}
	amount.Mul(amount, big.NewRat(int64(unit), 1))
	if amount.Cmp(big.NewRat(int64(maxDuration), 1)) > 0 {
		return 0, "", errDurationTooLong()
	}
	return time.Duration(new(big.Int).Quo(amount.Num(), amount.Denom()).Int64()), rest, nil
}

func cutWhile(text string, keep func(rune) bool) (head, rest string) {
	rest = strings.TrimLeftFunc(text, keep)
	return text[:len(text)-len(rest)], rest
}

func unitNamed(name string) (time.Duration, error) {
	if name == "M" {
		return 0, fault.Invalid.Errorf("the unit M is ambiguous: write m for minutes, or days such as 30d for a month")
	}
	switch strings.ToLower(name) {
	case "ns":
		return time.Nanosecond, nil
	case "us", "µs", "μs":
		return time.Microsecond, nil
	case "ms", "millisecond", "milliseconds":
		return time.Millisecond, nil
	case "s", "sec", "secs", "second", "seconds":
		return time.Second, nil
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute, nil
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour, nil
	case "d", "day", "days":
		return day, nil
	case "w", "wk", "wks", "week", "weeks":
		return 7 * day, nil
	case "y", "yr", "yrs", "year", "years":
		return year, nil
	case "mo", "mos", "mon", "month", "months":
		return 0, fault.Invalid.Errorf("a month is ambiguous: write days such as 30d, or use a cron schedule")
	case "":
		return 0, fault.Invalid.Errorf("a number without a unit is ambiguous: %s", durationHint)
	default:
		return 0, fault.Invalid.Errorf("has an unknown unit: %s", durationHint)
	}
}

func errDurationTooLong() error {
	return fault.Invalid.Errorf("is too long: the limit is 100 years")
}

// Std returns the standard library's type.
func (d Duration) Std() time.Duration { return time.Duration(d) }

// String returns the one spelling of d that Keyturn writes. Whole days are
// days from 3d up, because people say 24h and 48h.
func (d Duration) String() string {
	if d > 0 && d.Std()%day == 0 && d.Std() != 2*day { // people say 1d and 7d, but 48h
		return strconv.FormatInt(int64(d.Std()/day), 10) + "d"
	}
	text := d.Std().String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	return strings.Replace(text, "h0m", "h", 1)
}

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := ParseDuration(string(text))
	if err != nil {
		return err
	}
	*d = parsed
	return nil
}
