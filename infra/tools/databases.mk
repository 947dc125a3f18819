# PostgreSQL, MariaDB and Redis, from Debian's packages. The tests start servers
# of their own, through the links in .tools/databases.
TOOLS += .tools/databases.stamp

.tools/databases.stamp: infra/tools/databases.sh
	sh $< .tools/databases
	touch $@
