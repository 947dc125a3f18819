package postgres

import "keyturn/internal/settings"

const createAdmin = `
-- Keyturn's admin sets their passwords. It is no superuser.
CREATE ROLE "${ADMIN:admin.username}" LOGIN CREATEROLE NOINHERIT PASSWORD '${ADMIN_PASSWORD}';
GRANT "${FIRST_USER:users.0}", "${SECOND_USER:users.1}" TO "${ADMIN:admin.username}" WITH ADMIN OPTION;
`

func setup() []settings.Setup {
	const where = "Run it in the application's database, as a role that may create roles."
	return []settings.Setup{{
		Title: "The first user is in use already", Help: where,
		Text: `-- The second user acts as the first, so both have the same rights and tables.
CREATE ROLE "${SECOND_USER:users.1}" LOGIN IN ROLE "${FIRST_USER:users.0}";
ALTER ROLE "${SECOND_USER:users.1}" SET role = "${FIRST_USER:users.0}";
` + createAdmin,
	}, {
		Title: "Both users are new", Help: where,
		Text: `-- One role holds every grant and owns every table. It cannot log in.
CREATE ROLE "${DATABASE:database}_owner" NOLOGIN;
GRANT USAGE, CREATE ON SCHEMA public TO "${DATABASE:database}_owner";

-- Both users act as that role.
CREATE ROLE "${FIRST_USER:users.0}" LOGIN IN ROLE "${DATABASE:database}_owner";
CREATE ROLE "${SECOND_USER:users.1}" LOGIN IN ROLE "${DATABASE:database}_owner";
ALTER ROLE "${FIRST_USER:users.0}" SET role = "${DATABASE:database}_owner";
ALTER ROLE "${SECOND_USER:users.1}" SET role = "${DATABASE:database}_owner";
` + createAdmin,
	}}
}
