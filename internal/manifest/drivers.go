package manifest

// The settings of each strategy, store and generator. A test compares them with
// those that a real server knows.

func strategyShape() *shape {
	return record("strategy", "How a new value comes to exist.").by("type",
		record("generate", "",
			choice("format", "", "alphanumeric-32", "hex32", "base64-32", "uuid"),
			word("field", "Replace only this key of an object value.")),
		record("manual", ""),
		record("webhook", "",
			httpsURL("url", "").with(required),
			credential("signing_secret", "Left out, Keyturn makes one, and apply shows it once.").with(kept),
			word("api_key_header", ""), credential("api_key", "")),
		record("external", "", httpsURL("url", "").with(required), freeform("request", "Sent with each call. It is not sealed.")),
		database("postgres"), database("mysql"),
		record("redis", "",
			listOf("addresses", "Every node, as HOST:PORT.", word("", "")).with(required), tlsShape(), caShape(),
			adminShape().with(required), word("user", "The ACL user.").with(required), revokeShape()),
		record("aws-iam", "", word("user", "The IAM user.").with(required), word("role_arn", ""), revokeShape()),
	)
}

func database(name string) *shape {
	return record(name, "",
		word("host", "").with(required), whole("port", ""), word("database", ""), tlsShape(), caShape(), adminShape(),
		listOf("users", "Two alternate. One changes in place, with no overlap.", word("", "")).with(required),
		onOff("verify", "Log in with a new password before it becomes current."), word("verify_query", ""), revokeShape())
}

func tlsShape() *shape { return choice("tls", "", "verify-full", "require", "disable") }

func caShape() *shape { return word("ca", "The PEM text of the only authorities to trust.") }

func revokeShape() *shape {
	return onOff("revoke_previous", "False leaves the old credential working until the next rotation.")
}

func adminShape() *shape {
	return record("admin", "Who may change passwords: a login, or a secret that holds one.",
		word("username", ""), credential("password", ""), word("secret", "A path. It is read afresh at each rotation."))
}

func storeShape() *shape {
	place := func(name string) *shape { return word(name, "").with(address) }
	aws := func(scheme string, more ...*shape) *shape {
		shared := []*shape{word("region", ""), word("role_arn", ""), word("external_id", ""), word("kms_key_id", "")}
		return record(scheme, "", append(shared, more...)...)
	}
	vault := func(scheme string) *shape {
		return record(scheme, "", place("address").with(required), place("namespace"), credential("token", ""),
			word("role_id", ""), credential("secret_id", ""), place("auth_mount"))
	}
	allowed := listOf("allowed", `The path prefixes that secrets may use there, or "/" for all.`, word("", "")).with(required)
	return record("", "", allowed).by("scheme",
		aws("aws+sm"), aws("aws+ssm", onOff("advanced", "")),
		vault("openbao+kv2"), vault("hashicorp+kv2"),
		record("azure", "", place("address"), place("authority"), place("tenant_id"), word("client_id", ""),
			credential("client_secret", ""), credential("token", "")),
		record("gcp", "", place("address"), credential("credentials", "A service account's key file."), credential("token", "")),
		record("yaml", "", word("dir", "A folder on the server.").with(required)),
	)
}

func generators() []*shape {
	generator := func(name string, config ...*shape) *shape { return record(name, "", record("config", "", config...)) }
	atLeast := func(name string) *shape { return freeform(name, "True, or a count.") }
	return []*shape{
		generator("random", whole("length", ""), word("charset", ""), word("alphabet", ""), word("exclude", ""),
			atLeast("require_upper"), atLeast("require_lower"), atLeast("require_digit"), atLeast("require_symbol")),
		generator("hex", whole("length", "")),
		generator("base64", whole("bytes", "")),
		generator("uuid", whole("version", "4 or 7.")),
		generator("template", word("template", "")),
		generator("passphrase", whole("words", ""), word("separator", ""), onOff("capitalize", "")),
		generator("rsa_keypair", whole("bits", "")),
		generator("ec_keypair", word("curve", "")),
		generator("ssh_keypair", word("key_type", ""), whole("bits", ""), word("curve", ""), word("comment", "")),
		generator("bcrypt_hash", whole("cost", ""), whole("length", ""), word("source_field", "")),
		generator("static", freeform("value", "").with(sealed)),
	}
}
