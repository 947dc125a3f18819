package mysql

import "keyturn/internal/settings"

const (
	grantData = "GRANT SELECT, INSERT, UPDATE, DELETE, CREATE ON `${DATABASE:database}`.* TO "

	createAdmin = `
-- Keyturn's admin sets their passwords. It can read none of the application's tables.
CREATE USER '${ADMIN:admin.username}' IDENTIFIED BY '${ADMIN_PASSWORD}';
GRANT CREATE USER, PROCESS ON *.* TO '${ADMIN:admin.username}';
GRANT SELECT (User, Host, plugin) ON mysql.user TO '${ADMIN:admin.username}';
`
)

func setup() []settings.Setup {
	const where = "Run it as a user that may create users and grant these privileges."
	return []settings.Setup{{
		Title: "The first user is in use already", Help: where,
		Text: `CREATE USER '${SECOND_USER:users.1}' IDENTIFIED BY '${RANDOM}';
-- Change this grant to match the first user's, which SHOW GRANTS lists.
` + grantData + "'${SECOND_USER:users.1}';\n" + createAdmin,
	}, {
		Title: "Both users are new", Help: where,
		Text: `CREATE USER '${FIRST_USER:users.0}' IDENTIFIED BY '${RANDOM}';
CREATE USER '${SECOND_USER:users.1}' IDENTIFIED BY '${RANDOM}';
` + grantData + "'${FIRST_USER:users.0}', '${SECOND_USER:users.1}';\n" + createAdmin,
	}}
}
