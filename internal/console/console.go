// Package console serves the web console.
package console

import "net/http"

// Handler serves "/" and the files under "/console/".
func Handler() http.Handler { return http.RedirectHandler("openapi.json", http.StatusFound) }
