package api

import (
	"keyturn/internal/access"
	"keyturn/internal/rotation"
	"keyturn/internal/settings"
)

func checkRoutes() []route {
	return []route{
		on("POST /v1/check", "check", "Try a strategy's connection and privileges, changing nothing", onNamed(access.Admin), checkStrategy),
	}
}

type checkRequest struct {
	Path     string           `json:"path"`
	Strategy optional[object] `json:"strategy,omitempty" doc:"{type, ...}, to try before it is saved. The secret's own by default."`
}

// CheckResult is the answer to a check.
type CheckResult struct {
	OK      bool   `json:"ok"`
	Error   string `json:"error,omitempty" doc:"What would stop a rotation."`
	Warning string `json:"warning,omitempty" doc:"What could not be tried."`
}

func checkStrategy(c *call, body checkRequest) (CheckResult, error) {
	path, err := c.allowPath("path", body.Path)
	if err != nil {
		return CheckResult{}, err
	}
	check := rotation.Check{Path: path, Permit: c.permitStrategy}
	if unsaved := body.Strategy.edit(); unsaved != nil {
		check.Strategy = settings.Object(*unsaved)
	}
	found, err := c.Engine.Check(c.ctx, c.by, check)
	result := CheckResult{OK: found.Problem == "", Error: found.Problem}
	if found.Untried {
		result.Warning = "only the settings were checked, as any call to this target would rotate the secret"
	}
	return result, err
}
