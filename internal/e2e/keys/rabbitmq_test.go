package keys

import (
	"context"
	"encoding/base64"
	"errors"
	"net/url"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"
	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// rabbitVhost has a slash, which must reach the server escaped.
const rabbitVhost = "shop/prod"

func dialRabbit(r *testenv.Rabbit, value gjson.Result) (*amqp.Connection, error) {
	login := &amqp.PlainAuth{Username: value.Get("username").String(), Password: value.Get("password").String()}
	return amqp.DialConfig("amqp://"+r.AMQP, amqp.Config{Vhost: rabbitVhost, SASL: []amqp.Authentication{login}})
}

// useQueue logs in, declares a queue, and sends and receives a message.
func useQueue(r *testenv.Rabbit, value gjson.Result, queue string) error {
	conn, err := dialRabbit(r, value)
	if err != nil {
		return err
	}
	defer conn.Close()
	channel, err := conn.Channel()
	if err != nil {
		return err
	}
	if _, err := channel.QueueDeclare(queue, false, false, false, false, nil); err != nil {
		return err
	}
	sent := channel.PublishWithContext(context.Background(), "", queue, false, false, amqp.Publishing{Body: []byte("an order")})
	_, _, err = channel.Get(queue, true)
	return errors.Join(sent, err)
}

func TestRabbitMQUsersRotateUnderAClient(t *testing.T) {
	t.Parallel()
	r := testenv.RabbitMQ(t)
	root := e2e.NewClient(t, r.Management+"/api", "").With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(r.Username+":"+r.Password)))
	vhost := url.PathEscape(rabbitVhost)
	root.OK("PUT /vhosts/"+vhost, nil)
	root.OK("PUT /users/rotator", m{"password": "the-rotators-password", "tags": "administrator"})
	root.OK("PUT /users/lesser", m{"password": "the-rotators-password", "tags": "management,policymaker,monitoring"})
	byHand := func(name string) handMade {
		root.OK("PUT /users/"+name, m{"password": name + "-password", "tags": ""})
		root.OK("PUT /permissions/"+vhost+"/"+name, m{"configure": ".*", "write": ".*", "read": ".*"})
		return handMade{m{"username": name, "password": name + "-password"}, name}
	}
	k := takeOver(e2e.Serve(t), realVendor{
		name: "rabbitmq", address: r.Management, inUse: byHand("shop"), strangers: byHand("billing"), secretIn: "password",
		inputs: m{
			"admin_username": "rotator", "admin_password": "the-rotators-password",
			"vhost": rabbitVhost, "configure": "^orders$", "write": `^amq\.default$`, "read": "^orders$",
		},
		logIn: func(value gjson.Result) error { return useQueue(r, value, "orders") }, refusal: amqp.ErrCredentials.Reason,
		handles: func() []string { return texts(root.OK("GET /users", nil).Get("#.name")) },
		remove:  func(name string) { root.OK("DELETE /users/"+name, nil) },
	})
	k.Do("PUT /v1/secrets/"+vendorPath, m{"data": k.inUse.value, "options": m{"handle": "billing"}}).Fails(400, "must be the value's username")
	k.Do("PUT /v1/secrets/"+vendorPath, m{"data": m{"username": "shop", "password": "mistyped"}}).Mentions("error.message", "Login failed")
	lingering := expect.Value(dialRabbit(r, k.values[0]))(t)

	k.rotateInUse(t)
	e2e.Eventually(t, "the revoked user's connection is closed, as the definition warns", lingering.IsClosed)
	root.OK("GET /users/"+k.handle(), nil).Has("tags.#", 0)
	expect.Mentions(t, useQueue(r, k.values[2], "invoices"), "ACCESS_REFUSED")

	k.OK("PUT /v1/secrets/"+vendorPath, m{"options": m{"strategy": k.strategy(k.address, m{"tags": []string{"monitoring"}})}})
	k.rotateAKeyThatIsGone()
	root.OK("GET /users/"+k.handle(), nil).Has("tags.0", "monitoring")

	k.wantRefused(m{"admin_username": "lesser"}, "Not administrator user")
	k.wantRefused(m{"vhost": "mistyped"}, "vhost_or_user_not_found")
	k.finish("the-rotators-password")
}
