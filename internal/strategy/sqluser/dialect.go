// Package sqluser rotates the passwords of a SQL database's users: two that take
// turns, or one in place. It holds all the rules, and a [Dialect] only translates.
package sqluser

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strconv"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy/admin"
)

// Dialect is one kind of database.
type Dialect struct {
	Type, Title string
	DefaultPort int
	// NeedsDatabase means that every session, the admin's too, is within a database.
	NeedsDatabase bool
	// Setup has the scripts that make the users and the admin.
	Setup []settings.Setup
	// ParseAccount reads an entry of "users".
	ParseAccount func(text string) (Account, error)
	// CheckPassword, unless it is nil, refuses a password that clients could not use.
	CheckPassword func(password string) error
	// Connect makes one try, with no fallback. Its error wraps [ErrPassword] if the
	// server has turned the password down, and [ErrLocked] if only the account is at fault.
	Connect func(ctx context.Context, to Endpoint, as admin.Login) (Session, error)
	// Challenge finds out, with no password, how a user's is hashed. Its error may
	// wrap [ErrTurnedAway]. It is nil if the server chooses the hash itself.
	Challenge func(ctx context.Context, to Endpoint, user string) (Hashing, error)
	// Compare lists the differences between two users that an application could notice.
	Compare func(ctx context.Context, p Pair) ([]Finding, error)
}

// Session is one connection, used by one goroutine at a time. A method that takes
// an account gives [ErrNoUser] if it can tell that there is none.
type Session interface {
	// Try confirms that the session is this account's, and runs the query, unless
	// it is "", in a transaction that cannot write. The session then only reads.
	Try(ctx context.Context, a Account, query string) error
	// SetPassword durably makes this another account's only password. fault.Refused
	// promises that nothing changed.
	SetPassword(ctx context.Context, a Account, password secret.Value, h Hashing) error
	// SetOwnPassword is SetPassword for the session's own account.
	SetOwnPassword(ctx context.Context, password secret.Value, h Hashing) error
	// MaySet foretells why the server would refuse to set the password. The account may be the session's own.
	MaySet(ctx context.Context, a Account, h Hashing) ([]Finding, error)
	// Usable says what would keep an account with a new password from logging in,
	// now or before a time. That is zero if no rotation is scheduled.
	Usable(ctx context.Context, a Account, until time.Time) ([]Finding, error)

	// EndSessions tells an account's sessions to end, and returns how many there were.
	EndSessions(ctx context.Context, a Account) (int, error)
	// MayEndSessions names the grants that EndSessions lacks.
	MayEndSessions(ctx context.Context, a Account) ([]Finding, error)
	// CountSessions returns how many of an account's sessions this one can see.
	CountSessions(ctx context.Context, a Account) (int, error)
	// Clients lists who has a session as the account, Keyturn aside. If some could be
	// hidden from this session it fails, and names the grant.
	Clients(ctx context.Context, a Account) ([]Client, error)
	// Retire comes last before Close, and keeps a pooler from holding on to the session's connection to the server.
	Retire(ctx context.Context)

	// Writable fails on a server that takes no changes, such as a replica.
	Writable(ctx context.Context) error
	// Pooled reports whether a pooler, which checks passwords itself, stands before the server.
	Pooled(ctx context.Context) (bool, error)
	// Position returns how far a primary's log has come, or "" if it keeps none.
	Position(ctx context.Context) (string, error)
	// HasReached reports whether a replica has applied the log up to a position.
	HasReached(ctx context.Context, position string) (bool, error)

	// Rows returns a query's answer as text.
	Rows(ctx context.Context, query string, args ...string) ([][]string, error)
	Ping(ctx context.Context) error
	Close()
}

// Hashing says how a password is sent and stored. The zero value is the dialect's default.
type Hashing struct {
	// Plain sends the password itself, for the server to hash.
	Plain bool
	MD5   bool
	// Salt and Iterations make a SCRAM verifier that is just like an earlier one.
	Salt       []byte
	Iterations int
	// Unasked, from [Dialect.Challenge], means that the server wants no password at all.
	Unasked bool
}

// MaxRows bounds the answer of [Session.Rows].
const MaxRows = 10_000

// Account is a user of the database.
type Account struct {
	Name string
	// Host is the other half of a MySQL account, if it was given.
	Host string
}

// Endpoint is where to connect, and how.
type Endpoint struct {
	Host     string
	Port     int
	Database string
	// TLS is nil for plain text.
	TLS  *tls.Config
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// Address returns "host:port".
func (e Endpoint) Address() string { return net.JoinHostPort(e.Host, strconv.Itoa(e.Port)) }

// Pair is two users at a switch, with the sessions that can be had for comparing them.
type Pair struct {
	Active, Next Account
	AsAdmin      Lend
	// AsActive and AsNext are nil if nobody knows that user's password.
	AsActive, AsNext Lend
	// NeededUntil is [strategy.Request.NeededUntil].
	NeededUntil time.Time
	// Checking means that warnings are wanted too. A rotation ignores them.
	Checking bool
}

// Lacks is the finding for a privilege that only the active user has.
func (p Pair) Lacks(privilege, fix string) Finding {
	return Finding{Text: fmt.Sprintf("%q lacks privileges that %q has: %s", p.Next.Name, p.Active.Name, privilege), Fix: fix}
}

// Extra is the finding for a privilege that only the next user has. It stops no
// rotation, as taking a leaked user's privileges away must not.
func (p Pair) Extra(privilege, fix string) Finding {
	return Finding{Text: fmt.Sprintf("only %q has %s, which will stop the switch back to %q", p.Next.Name, privilege, p.Active.Name), Fix: fix, Warning: true}
}

// Lend calls use with a session.
type Lend func(ctx context.Context, use func(Session) error) error
