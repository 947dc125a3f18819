package redis

import "keyturn/internal/settings"

func setup() []settings.Setup {
	return []settings.Setup{{
		Title: "Make Keyturn's admin", Help: "Run it in redis-cli, on the primary and on every replica. Each needs an aclfile.",
		Text: `ACL SETUSER ${ADMIN:admin.username} on >${ADMIN_PASSWORD} +acl|getuser +acl|setuser +acl|save +acl|dryrun +config|get +info +client|list
ACL SAVE
`,
	}}
}
