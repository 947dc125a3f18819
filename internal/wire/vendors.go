package wire

import (
	"time"

	"keyturn/internal/settings"
)

// Vendor describes a built-in definition.
type Vendor struct {
	Name     string          `json:"name"`
	Title    string          `json:"title"`
	Help     string          `json:"help"`
	Address  *string         `json:"address" doc:"Null if each user has their own."`
	Inputs   settings.Fields `json:"inputs" nullable:"false" doc:"A secret input has the role credential."`
	Rights   string          `json:"rights" doc:"The least rights that the admin credential needs."`
	Tested   string          `json:"tested" enum:"real,spec" doc:"real: it has run against a real server. spec: it was only held to the document in source."`
	Source   string          `json:"source" doc:"The vendor's document that it was written from."`
	Warnings []string        `json:"warnings" nullable:"false" doc:"The promises that it cannot keep."`
	// Definition is the file, as a start for one's own.
	Definition string `json:"definition" doc:"Its YAML."`
}

// VendorKey is a key that a vendor accepts, whoever made it.
type VendorKey struct {
	Handle   string     `json:"handle"`
	Name     *string    `json:"name"`
	LastUsed *time.Time `json:"last_used"`
	// State is "" for a key that is not this secret's.
	State string `json:"state,omitempty" doc:"Its state, if it is one of this secret's credentials."`
}
