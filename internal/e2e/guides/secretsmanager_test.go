package guides

import (
	"context"
	"fmt"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"
	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestReadersOfSecretsManagerKeepWorkingThroughTheMove(t *testing.T) {
	needs(t, "psql", "openssl")
	name := "shop/db"
	s, db := e2e.Serve(t, testenv.Moto(t).Env()...), likeRDS(t, testenv.Postgres18(t))
	page := inSameShell(connectToRDS(s, db), s.Page("guides/from-secrets-manager.md"))
	sm := useMoto(t, page, name)

	// This is what AWS's function for alternating users leaves after one rotation, and a migration since.
	asMaster(t, db, "CREATE ROLE shop_clone LOGIN PASSWORD 'clones-password'; GRANT shop TO shop_clone")
	expect.Value(db.Query("shop_clone", "clones-password", "CREATE TABLE refunds ()"))(t)
	before := fmt.Sprintf(`{"engine":"postgres","host":%q,"port":%d,"dbname":"shop","username":"shop_clone","password":"clones-password","masterarn":"arn:master"}`, db.Host, db.Port)
	expect.Value(sm.CreateSecret(t.Context(), &secretsmanager.CreateSecretInput{Name: &name, SecretString: &before}))(t)
	halfDone := beginRotation(t, sm, name)
	look := page.Blocks("Turn the old rotation off", "console")[0]
	expect.Equal(t, "the rotation that is half done", page.Run(look[len("$ "):]), halfDone)
	expect.Value(sm.UpdateSecretVersionStage(t.Context(), &secretsmanager.UpdateSecretVersionStageInput{
		SecretId: &name, VersionStage: new("AWSPENDING"), RemoveFromVersionId: &halfDone,
	}))(t)

	read := func() (gjson.Result, error) {
		out, err := sm.GetSecretValue(context.Background(), &secretsmanager.GetSecretValueInput{SecretId: &name, VersionStage: new("AWSCURRENT")})
		if err != nil {
			return gjson.Result{}, err
		}
		return gjson.Parse(*out.SecretString), nil
	}
	app := startApplication(t, db, read)
	page.Follow("Prepare the database", "Let Keyturn reach Secrets Manager")
	expect.Mentions(t, page.Run("! keyturn set shop/early --store aws+sm://shop/db"), "cancel-rotate-secret")
	page.Follow("Turn the old rotation off", "Adopt the secret")
	expect.Equal(t, "the secret after its adoption", expect.Value(read())(t).Raw, before)
	app.awaitOrder()
	page.Follow("Rotate")
	app.awaitOrder()
	after, others := expect.Value(read())(t), "[engine,host,port,dbname,masterarn]"
	expect.Equal(t, "the password in the store", after.Get("password").String(), currentLogin(s).Get("password").String())
	expect.Equal(t, "the other keys", after.Get(others).Raw, gjson.Get(before, others).Raw)
	expect.Value(queryAs(db, gjson.Parse(before), "TABLE refunds"))(t)
	expect.Value(queryAs(db, after, "TABLE refunds"))(t)

	page.Follow("Go back")
	app.awaitOrder()
	app.stop()
	page.CheckAllFollowed()
}

// beginRotation turns Secrets Manager's rotation on, and returns the id of its pending version.
// moto does both before it finds that the function is missing.
func beginRotation(t *testing.T, sm *secretsmanager.Client, name string) string {
	const id = "00000000-0000-4000-8000-000000000001"
	_, err := sm.RotateSecret(t.Context(), &secretsmanager.RotateSecretInput{
		SecretId: &name, ClientRequestToken: new(id), RotateImmediately: new(false),
		RotationLambdaARN: new("arn:aws:lambda:us-east-1:123456789012:function:rotate"),
		RotationRules:     &types.RotationRulesType{AutomaticallyAfterDays: new(int64(30))},
	})
	expect.Mentions(t, err, "function:rotate")
	return id
}
