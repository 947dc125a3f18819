package cli

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

func tokenKind() kind { return kind{command: "token", noun: "token", route: "/v1/tokens"} }

func tokenCommand() *cobra.Command {
	k := tokenKind()
	revoke := cascading(k, "revoked", &cobra.Command{Use: "revoke NAME", Aliases: []string{"delete", "rm"}, Short: "Revoke a token"})
	return k.menu("tokens", "Tokens: who may do what", listOf(k, tokenListing()), tokenCreateCommand(), revoke)
}

func tokenListing() listing[wire.Token] {
	return listing[wire.Token]{header: "NAME ACTIONS PREFIXES EXPIRES ID", row: func(out screen.Screen, t wire.Token) []string {
		return []string{t.Name, joined(t.Actions), prefixesText(t.Prefixes), out.Time(t.ExpiresAt), t.ID}
	}}
}

func prefixesText(prefixes []secret.Path) string {
	shown := make([]secret.Path, len(prefixes))
	for i, prefix := range prefixes {
		shown[i] = cmp.Or(prefix, "/")
	}
	return joined(shown)
}

func tokenCreateCommand() *cobra.Command {
	options := []option{
		{"actions", "actions", "the `actions` that it may take, of read, write, rotate, audit and admin", asList},
		{"prefix", "prefixes", "the `prefixes` under which it may act; / is the whole tenant", asList},
		{"expires-in", "expires_in", "the `duration` for which it is valid (default: until your own token expires)", asText},
		{"tenant", "tenant", "the `name` of another tenant, which its first token creates (operator only)", asText},
	}
	return withOptions(reporting(&cobra.Command{
		Use: "create NAME", Aliases: []string{"add"}, Short: "Create a token, and print it this once",
		Example: "  keyturn token create shop-web --actions read --prefix shop/prod --expires-in 90d > web.token",
	}, func(s *session, args []string) error {
		body, err := bodyFrom(s, options)
		if err != nil {
			return err
		}
		// To the API the empty prefix is everything, and here it is more likely a variable that was not set.
		if prefixes, _ := body["prefixes"].([]string); body["actions"] == nil || prefixes == nil || slices.Contains(prefixes, "") {
			return misuse("a token needs --actions and --prefix, with no prefix empty; / is the whole tenant")
		}
		body["name"] = args[0]
		var t wire.Token
		if err := s.post(tokenKind().route, body, &t); err != nil {
			return err
		}
		s.note("made the token %s, which is shown this once", t.Name)
		return s.done(t, "%s", t.Token)
	}), options)
}

func whoamiCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use: "whoami", Short: "Show where you are connected, and what your token may do", SuggestFor: []string{"login"}, Example: "  keyturn whoami",
	}, func(s *session, _ []string) error {
		var me wire.Identity
		if err := s.get("/v1/whoami", &me); err != nil {
			return err
		}
		if s.json {
			return s.out.JSON(me)
		}
		rows := [][]string{{"address", s.Address}, {"tenant", me.Tenant}, {"id", me.ID}}
		if me.Operator {
			rows = append(rows, []string{"may", "do everything, as the operator"})
		}
		for _, grant := range me.Grants {
			rows = append(rows, []string{"may", joined(grant.Actions) + " on " + prefixesText(grant.Prefixes)})
		}
		return s.out.Table(append(rows, []string{"expires", cmp.Or(s.out.Time(me.ExpiresAt), "never")}))
	})
}

func issuerKind() kind { return kind{command: "issuer", noun: "trusted issuer", route: "/v1/issuers"} }

func issuerCommand() *cobra.Command {
	k := issuerKind()
	options := []option{
		{"url", "issuer", "the `URL` that its tokens have as iss", asText},
		{"audience", "audience", "the `text` that they must have as aud", asText},
		{"rules", "rules", "what they may do, as `JSON` or @FILE: [{claims, actions, prefixes}]", asDocument},
		{"jwks-url", "jwks_url", "the `URL` of its keys, in place of discovery", asText},
		{"jwks", "jwks", "or the keys themselves, as `JSON` or @FILE", asDocument},
	}
	return k.menu("issuers", "OIDC issuers whose tokens are trusted, such as a CI system's",
		listOf(k, listing[wire.Issuer]{header: "NAME ISSUER AUDIENCE RULES ID", row: func(_ screen.Screen, i wire.Issuer) []string {
			return []string{i.Name, i.Issuer, i.Audience, strconv.Itoa(len(i.Rules)), i.ID}
		}}), k.show(),
		k.create(`  keyturn issuer create ci --url https://token.actions.githubusercontent.com --audience keyturn \
    --rules '[{"claims": {"repository_id": "123456"}, "actions": ["read"], "prefixes": ["shop/ci"]}]'`, options...),
		k.edit("  keyturn issuer edit ci --rules @rules.json", options...), trustAWSCommand(),
		cascading(k, "deleted", &cobra.Command{Use: "delete NAME", Aliases: []string{"rm"}, Short: "Stop trusting an issuer"}))
}

func signingKeyCommand() *cobra.Command {
	const route = "/v1/signing-keys"
	options := []option{
		{"overlap", "overlap", "the `duration` for which it is published before it signs; 0s withdraws the old key at once (default 24h)", asText},
		{"kms-key", "kms_key_id", "on AWS, the `id` of the new RSA key", asText},
	}
	list := reporting(&cobra.Command{Use: "list", Aliases: []string{"ls"}, Short: "List the signing keys", Example: "  keyturn signing-key list"},
		func(s *session, _ []string) error { return s.signingKeys(http.MethodGet, route, nil) })
	rotate := reporting(&cobra.Command{Use: "rotate", Short: "Publish a new signing key (operator only)", Example: "  keyturn signing-key rotate --overlap 1h"},
		func(s *session, _ []string) error {
			body, err := bodyFrom(s, options)
			if err != nil {
				return err
			}
			return s.signingKeys(http.MethodPost, route+"/rotate", body)
		})
	return menu(&cobra.Command{Use: "signing-key", Aliases: []string{"signing-keys"}, Short: "The keys that sign Keyturn's calls to adapters"},
		list, withOptions(rotate, options))
}

func (s *session) signingKeys(method, route string, body any) error {
	var keys wire.List[wire.SigningKey]
	if err := s.Do(s.ctx, method, route, body, &keys); err != nil {
		return err
	}
	return listing[wire.SigningKey]{"KID STATUS SIGNS_FROM", func(out screen.Screen, k wire.SigningKey) []string {
		return []string{k.ID, k.Status, out.Time(&k.SignsFrom)}
	}, "there is no signing key yet"}.print(s, keys.Data)
}
