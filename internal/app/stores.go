package app

import (
	"keyturn/internal/store"
	"keyturn/internal/store/awssm"
)

func (a *App) stores() *store.Registry {
	return store.NewRegistry(
		awssm.Kind(a.AWS),
	)
}
