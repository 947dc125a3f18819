# RabbitMQ, which is 3.10 in Debian 12. The link leads to its own scripts, as Debian's
# wrappers would run it as the system's node.
TOOLS += .tools/rabbitmq.stamp

# apt takes one caller at a time.
.tools/rabbitmq.stamp: infra/tools/rabbitmq.mk | .tools/pgbouncer.stamp
	test -x /usr/lib/rabbitmq/bin/rabbitmq-server || sh infra/tools/apt.sh 'rabbitmq-server=3.10.*'
	mkdir -p .tools/rabbitmq
	ln -sf /usr/lib/rabbitmq/bin/rabbitmq-server "$$(command -v epmd)" .tools/rabbitmq/
	touch $@
