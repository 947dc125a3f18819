package vendorkey

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// transcript is a transport that tells each exchange. It holds them back until their step is
// over, as only then is it known which part of an answer is the key.
type transcript struct {
	next    http.RoundTripper
	masks   *masks
	tell    func(line string)
	pending []exchange
}

type exchange struct {
	request *http.Request
	// response is nil if none came.
	response       *http.Response
	sent, received []byte
}

func (t *transcript) RoundTrip(req *http.Request) (*http.Response, error) {
	e := exchange{request: req}
	if req.GetBody != nil {
		if body, err := req.GetBody(); err == nil {
			e.sent, _ = io.ReadAll(body) // it is in memory
		}
	}
	resp, err := t.next.RoundTrip(req)
	if err == nil {
		e.response = resp
		e.received, _ = io.ReadAll(resp.Body) // egress has read it whole
		resp.Body = io.NopCloser(bytes.NewReader(e.received))
	}
	t.pending = append(t.pending, e)
	return resp, err
}

// say tells a line, after the exchanges that led to it.
func (t *transcript) say(format string, args ...any) {
	t.flush()
	t.tell(fmt.Sprintf(format, args...))
}

// flush leaves out an exchange that repeats the one before it, as while a vendor is waited for.
func (t *transcript) flush() {
	var texts []string
	for _, e := range t.pending {
		texts = append(texts, t.masks.exchange(e))
	}
	for line := range strings.Lines(strings.Join(slices.Compact(texts), "")) {
		t.tell(strings.TrimSuffix(line, "\n"))
	}
	t.pending = nil
}

func (m *masks) exchange(e exchange) string {
	var text strings.Builder
	write := func(mark, lines string) {
		for line := range strings.Lines(lines) {
			text.WriteString(mark + " " + strings.TrimSuffix(line, "\n") + "\n")
		}
	}
	req := e.request
	write(">", req.Method+" "+req.URL.Scheme+"://"+req.URL.Host+m.target(req.URL.RequestURI()))
	for _, name := range slices.Sorted(maps.Keys(req.Header)) {
		if !slices.Contains([]string{"Accept", "User-Agent", "Content-Type"}, name) {
			write(">", name+": "+m.header(req.Header.Get(name)))
		}
	}
	if req.Header.Get("Content-Type") == "application/x-www-form-urlencoded" {
		write(">", m.target(string(e.sent)))
	} else {
		write(">", m.body(e.sent))
	}
	if e.response == nil {
		write("<", "no answer")
		return text.String()
	}
	write("<", fmt.Sprint(e.response.StatusCode, " ", http.StatusText(e.response.StatusCode)))
	if link := e.response.Header.Get("Link"); link != "" {
		write("<", "Link: "+m.text(link))
	}
	write("<", m.body(e.received))
	return text.String()
}
