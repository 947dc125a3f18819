package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// Rabbit is a real RabbitMQ node with its management plugin. The tests of a
// process share it, so each uses a vhost and users of its own.
type Rabbit struct {
	// AMQP is a host and port, and Management a URL.
	AMQP, Management string
	// Username and Password are an administrator's.
	Username, Password string

	node *Process
}

// RabbitMQ returns the test process's node, starting it on first use.
func RabbitMQ(t testing.TB) *Rabbit {
	t.Helper()
	server, epmd := Tool(t, "rabbitmq/rabbitmq-server"), Tool(t, "rabbitmq/epmd")
	amqp, management, names, distribution := FreeAddr(t), FreeAddr(t), FreeAddr(t), FreeAddr(t)
	r := Once(t, "rabbitmq", func() (*Rabbit, error) {
		r := &Rabbit{AMQP: amqp, Management: "http://" + management, Username: "root", Password: "root-password-for-tests"}
		dir := filepath.Join(shared.dir, "rabbitmq")
		if err := r.configure(dir, Port(management)); err != nil {
			return nil, err
		}
		// Left to itself, Erlang would start its name server, epmd, as a daemon on every interface.
		env := []string{"ERL_EPMD_ADDRESS=127.0.0.1", "ERL_EPMD_PORT=" + Port(names)}
		if _, err := StartShared(Spec{Path: epmd, Env: env, Ready: Listening(names)}); err != nil {
			return nil, err
		}
		script, err := filepath.EvalSymlinks(server) // it reads the files beside it
		if err != nil {
			return nil, err
		}
		r.node, err = StartShared(Spec{Path: script, Dir: dir, Ready: r.ready(management), Env: append(env,
			// These also reach the short-lived nodes that the server starts. The last three stop idle threads from spinning.
			"ERL_AFLAGS=-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} +S 1:1 +SDcpu 1:1 +sbwt none +sbwtdcpu none +sbwtdio none",
			"RABBITMQ_SERVER_ERL_ARGS=+stbt u", // in place of the default, which binds the node to the first core
			"RABBITMQ_NODENAME=rabbit@localhost", "RABBITMQ_DIST_PORT="+Port(distribution),
			"HOME="+dir, "RABBITMQ_MNESIA_BASE="+dir, "RABBITMQ_LOG_BASE="+dir, "RABBITMQ_LOGS=-",
			"RABBITMQ_CONFIG_FILE="+dir+"/rabbitmq.conf", "RABBITMQ_ENABLED_PLUGINS_FILE="+dir+"/plugins",
			"RABBITMQ_CONF_ENV_FILE="+dir+"/none.conf", "RABBITMQ_ADVANCED_CONFIG_FILE="+dir+"/none.config", // and not the system's
		)})
		return r, err
	})
	r.node.ShowLogOnFailure(t)
	return r
}

func (r *Rabbit) configure(dir, managementPort string) error {
	config := fmt.Sprintf(`listeners.tcp.1 = %s
management.tcp.ip = 127.0.0.1
management.tcp.port = %s
management_agent.disable_metrics_collector = true
default_user = %s
default_pass = %s
`, r.AMQP, managementPort, r.Username, r.Password)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(dir+"/plugins", []byte("[rabbitmq_management].\n"), 0o600); err != nil {
		return err
	}
	return os.WriteFile(dir+"/rabbitmq.conf", []byte(config), 0o600)
}

func (r *Rabbit) ready(management string) func() error {
	managing := Answering(fmt.Sprintf("http://%s:%s@%s/api/whoami", r.Username, r.Password, management))
	return func() error {
		if err := Listening(r.AMQP)(); err != nil {
			return err
		}
		return managing()
	}
}
