package lambdaio

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/aws/aws-lambda-go/events"
)

// HTTP returns a handler that serves the events of an API Gateway HTTP API, in
// payload format 2.0. It fails only on an event that API Gateway would not send.
func HTTP(h http.Handler) func(context.Context, events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
	return func(ctx context.Context, event events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
		request, err := requestOf(event)
		if err != nil {
			return events.APIGatewayV2HTTPResponse{}, err
		}
		ctx, cancel := endEarly(ctx, replyTime)
		defer cancel()
		w := &response{header: http.Header{}}
		h.ServeHTTP(w, request.WithContext(ctx))
		return w.event(), nil
	}
}

// Origin returns the URL that the API is served under, by API Gateway's own
// account and not by a header of the caller's.
func Origin(event events.APIGatewayV2HTTPRequest) string {
	origin := "https://" + event.RequestContext.DomainName
	if withoutStage(event.RawPath, event.RequestContext.Stage) != cmp.Or(event.RawPath, "/") {
		origin += "/" + event.RequestContext.Stage
	}
	return origin
}

func requestOf(event events.APIGatewayV2HTTPRequest) (*http.Request, error) {
	if event.Version != "2.0" || event.RequestContext.HTTP.Method == "" {
		return nil, errors.New("the event is not an HTTP API request in payload format 2.0; events/api.json shows one")
	}
	body, err := bodyOf(event)
	if err != nil {
		return nil, err
	}
	// The path arrives decoded. Parsing it would decode it again, and take a
	// question mark in it for the start of the query.
	target := &url.URL{Path: withoutStage(event.RawPath, event.RequestContext.Stage), RawQuery: event.RawQueryString}
	return &http.Request{
		Method: event.RequestContext.HTTP.Method, URL: target, RequestURI: target.RequestURI(),
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Host:       cmp.Or(event.Headers["host"], event.RequestContext.DomainName),
		RemoteAddr: net.JoinHostPort(event.RequestContext.HTTP.SourceIP, "0"),
		Header:     headerOf(event),
		Body:       io.NopCloser(strings.NewReader(body)), ContentLength: int64(len(body)),
	}, nil
}

func bodyOf(event events.APIGatewayV2HTTPRequest) (string, error) {
	if !event.IsBase64Encoded {
		return event.Body, nil
	}
	body, err := base64.StdEncoding.DecodeString(event.Body)
	if err != nil {
		return "", errors.New("body: isBase64Encoded is true, and the body is not base64")
	}
	return string(body), nil
}

// withoutStage removes the first segment if it is a named stage.
func withoutStage(path, stage string) string {
	first, rest, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if first == stage && stage != "" && stage != "$default" {
		return "/" + rest
	}
	return cmp.Or(path, "/")
}

// headerOf leaves repeated headers joined, as they came: a comma that API Gateway
// put there cannot be told from one that is part of a value.
func headerOf(event events.APIGatewayV2HTTPRequest) http.Header {
	header := make(http.Header, len(event.Headers))
	for name, value := range event.Headers {
		header.Set(name, value)
	}
	header.Del("Host") // net/http keeps it in Request.Host
	if len(event.Cookies) > 0 {
		header.Set("Cookie", strings.Join(event.Cookies, "; "))
	}
	return header
}
