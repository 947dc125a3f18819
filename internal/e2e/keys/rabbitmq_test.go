package keys

import (
	"context"
	"encoding/base64"
	"errors"
	"net/url"
	"testing"
	"time"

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

// rabbitRoot returns the node's own administrator, who has made the vhost and the user rotator.
func rabbitRoot(t *testing.T, r *testenv.Rabbit) *e2e.Client {
	root := e2e.NewClient(t, r.Management+"/api", "").With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(r.Username+":"+r.Password)))
	root.OK("PUT /vhosts/"+url.PathEscape(rabbitVhost), nil)
	root.OK("PUT /users/rotator", m{"password": "the-rotators-password", "tags": "administrator"})
	return root
}

func rabbitUser(root *e2e.Client, name string) handMade {
	root.OK("PUT /users/"+name, m{"password": name + "-password", "tags": ""})
	root.OK("PUT /permissions/"+url.PathEscape(rabbitVhost)+"/"+name, m{"configure": ".*", "write": ".*", "read": ".*"})
	return handMade{m{"username": name, "password": name + "-password"}, name}
}

// These take turns, as each lists all of the node's users.
func TestRabbitMQ(t *testing.T) {
	t.Parallel()
	t.Run("the guide works as written", followTheVendorGuide)
	t.Run("users rotate under a client", rotateRabbitUsers)
}

func followTheVendorGuide(t *testing.T) {
	const path = "shop/prod/RABBIT"
	r, s := testenv.RabbitMQ(t), e2e.Serve(t)
	root := rabbitRoot(t, r)
	rabbitUser(root, "shop")
	page := s.Page("guides/vendor-key.md", "https://rabbit.example.com:15671", r.Management, "vhost=shop", "vhost="+rabbitVhost)
	inUse := page.Blocks("Rotate a vendor's key", "json")[0]
	page.Write("in-use.json", inUse)
	page.Write("admin.txt", "the-rotators-password\n")
	page.Follow("See what the vendor needs")
	page.Follow("Hand over the key in use")

	c := newClients(t)
	c.start(s, path, 50*time.Millisecond, func(value e2e.Reply) (bool, error) { return true, useQueue(r, value.Get("data"), "orders") })
	c.await(3)
	page.Follow("Rotate")
	c.await(3)
	c.stop()
	expect.OK(t, useQueue(r, gjson.Parse(inUse), "orders"))

	page.Follow("If a key has leaked")
	awaitRevoked(s, path)
	root.OK("GET /users", nil).Has("#", 3) // root, rotator and the newest
	expect.Mentions(t, useQueue(r, gjson.Parse(inUse), "orders"), amqp.ErrCredentials.Reason)
	expect.OK(t, useQueue(r, s.OK("GET /v1/secrets/"+path, nil).Get("data"), "orders"))
}

func rotateRabbitUsers(t *testing.T) {
	r := testenv.RabbitMQ(t)
	root := rabbitRoot(t, r)
	root.OK("PUT /users/lesser", m{"password": "the-rotators-password", "tags": "management,policymaker,monitoring"})
	k := takeOver(e2e.Serve(t), realVendor{
		name: "rabbitmq", address: r.Management, inUse: rabbitUser(root, "shop"), strangers: rabbitUser(root, "billing"), secretIn: "password",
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

	k.OK("PUT /v1/secrets/"+vendorPath, m{"strategy": k.strategy(k.proxyURL, m{"tags": []string{"monitoring"}})})
	k.rotateAKeyThatIsGone()
	root.OK("GET /users/"+k.handle(), nil).Has("tags.0", "monitoring")

	k.wantRefused(m{"admin_username": "lesser"}, "Not administrator user")
	k.wantRefused(m{"vhost": "mistyped"}, "vhost_or_user_not_found")
	k.finish("the-rotators-password")
}
