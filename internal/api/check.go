package api

func checkRoutes() []route { return nil }
