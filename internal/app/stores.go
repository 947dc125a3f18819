package app

import (
	"keyturn/internal/store"
	"keyturn/internal/store/awssm"
	"keyturn/internal/store/openbao"
)

func (a *App) stores() *store.Registry {
	return store.NewRegistry(
		awssm.Kind(a.AWS),
		openbao.Kind("openbao+kv2", a.Egress),
		openbao.Kind("hashicorp+kv2", a.Egress),
	)
}
