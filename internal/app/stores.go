package app

import (
	"keyturn/internal/store"
	"keyturn/internal/store/awssm"
	"keyturn/internal/store/awsssm"
	"keyturn/internal/store/azure"
	"keyturn/internal/store/gcp"
	"keyturn/internal/store/openbao"
	"keyturn/internal/store/yamlfile"
)

func (a *App) stores() *store.Registry {
	return store.NewRegistry(
		awssm.Kind(a.AWS),
		awsssm.Kind(a.AWS),
		azure.Kind(a.Egress),
		gcp.Kind(a.Egress),
		openbao.Kind("openbao+kv2", a.Egress),
		openbao.Kind("hashicorp+kv2", a.Egress),
		yamlfile.Kind(),
	)
}
