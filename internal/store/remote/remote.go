// Package remote has what the drivers of stores behind HTTP have in common.
package remote

import (
	"errors"
	"net/http"
	"net/url"

	"keyturn/internal/fault"
)

// Egress is the way out to an address that a user chose. An egress.Client is one.
type Egress interface {
	StoreHTTP() *http.Client
	CheckStoreURL(text string) (*url.URL, error)
}

// CheckAddress refuses a setting that is not the base URL of a store.
func CheckAddress(egress Egress, setting, text string) error {
	u, err := egress.CheckStoreURL(text)
	switch {
	case err != nil:
		return fault.Invalid.Errorf("%s: %w", setting, err)
	case u.RawQuery != "" || u.ForceQuery:
		return fault.Invalid.Errorf("%s: must have no ?query", setting)
	}
	return nil
}

// CheckHeader refuses a setting that could not be sent as a header.
func CheckHeader(setting, text string) error {
	for _, b := range []byte(text) {
		if b <= ' ' || b > '~' {
			return fault.Invalid.Errorf("%s: must be ASCII, with no space or line break", setting)
		}
	}
	return nil
}

// KindOf says what a failing status means, when nothing else in the answer does.
func KindOf(status int) fault.Kind {
	switch {
	case status == http.StatusTooManyRequests:
		return fault.Throttled
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return fault.Denied
	case status/100 == 4 && status != http.StatusRequestTimeout:
		return fault.Refused
	default:
		return fault.Unknown
	}
}

// Plain drops the method and URL that net/http puts before a transport's error.
func Plain(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}
