package redis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	goredis "github.com/redis/go-redis/v9"

	"keyturn/internal/secret"
	"keyturn/internal/strategy/admin"
)

const setUser = "acl setuser"

// node is one server, as the admin sees it during one step.
type node struct {
	client *goredis.Client
	admin  admin.Login
	user   string
	// changed is set when a command may have altered the user.
	changed *atomic.Bool
}

// do runs a command, whose name may have two words.
func (n *node) do(ctx context.Context, name string, args ...string) (any, error) {
	var words []any
	for _, word := range slices.Concat(strings.Fields(name), args) {
		words = append(words, word)
	}
	reply, err := n.client.Do(ctx, words...).Result()
	if err == nil || errors.Is(err, goredis.Nil) {
		return reply, nil
	}
	hidden := []secret.Value{n.admin.Password}
	if name == setUser { // Redis quotes a rule that it refuses
		hidden = append(hidden, secret.StringValue(args[1][1:]))
	}
	return nil, explain(err, name, n.who(), hidden...)
}

func (n *node) who() string { return fmt.Sprintf("the admin %q", n.admin.Username) }

// acl is what matters here of ACL GETUSER. A user that does not exist has no flags.
type acl struct{ flags, hashes []string }

func (n *node) getUser(ctx context.Context) (acl, error) {
	reply, err := n.do(ctx, "acl getuser", n.user)
	return acl{texts(member(reply, "flags")), texts(member(reply, "passwords"))}, err
}

// member returns the value of a name in a reply that lists names and values by turns.
func member(reply any, name string) any {
	list, _ := reply.([]any)
	for i := 0; i+1 < len(list); i += 2 {
		if list[i] == name {
			return list[i+1]
		}
	}
	return nil
}

func texts(reply any) (all []string) {
	list, _ := reply.([]any)
	for _, item := range list {
		all = append(all, fmt.Sprint(item))
	}
	return all
}

func (n *node) checkUser(ctx context.Context) error {
	switch acl, err := n.getUser(ctx); {
	case err != nil:
		return err
	case len(acl.flags) == 0:
		return fmt.Errorf("there is no user %q; make it with ACL SETUSER, as Keyturn changes only passwords", n.user)
	case !slices.Contains(acl.flags, "on"):
		return fmt.Errorf("the user %q is off, so no password would work", n.user)
	case slices.Contains(acl.flags, "nopass"):
		return fmt.Errorf("the user %q has nopass, and a first password would lock out its clients at once; set one yourself, and give it as data", n.user)
	}
	return nil
}

// setPassword adds or removes a password by its hash.
func (n *node) setPassword(ctx context.Context, hash string, wanted bool) error {
	rule := "!" + hash
	if wanted {
		rule = "#" + hash
	}
	// The client repeats a command whose connection breaks. So even a refusal may
	// follow a try that worked, and a password to remove may be gone.
	n.changed.Store(true)
	_, err := n.do(ctx, setUser, n.user, rule)
	if err != nil && !strings.Contains(answer(err), "password you are trying to remove") {
		return err
	}
	return n.keep(ctx, hash, wanted)
}

// keep saves the users, and then confirms that the password is there, or is not.
// A save alone proves nothing, as it may reach a server that has restarted since
// the change.
func (n *node) keep(ctx context.Context, hash string, wanted bool) error {
	if err := n.save(ctx); err != nil {
		return err
	}
	acl, err := n.getUser(ctx)
	if err == nil && slices.Contains(acl.hashes, hash) != wanted {
		return errors.New("the change was lost before it was saved; the node may have restarted")
	}
	return err
}
