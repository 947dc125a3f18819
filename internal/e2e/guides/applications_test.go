package guides

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v4"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// server stands for an application, which says what it was started with.
const server = `echo "started as $DB_USERNAME"; exec sleep 600`

func applicationsGuide(t *testing.T, env ...string) (*e2e.Server, *e2e.Page) {
	s := serve(t, env...)
	useLogin(s, "shop")
	// The page's programs poll every ten seconds, which the tests need not wait for.
	return s, s.Page("guides/applications.md", "https://keyturn.example.com:8700", s.URL,
		"--watch -- ", "--watch --interval 1s -- ", "--watch, ", "--watch, --interval, 1s, ", " --out /etc/shop/", " --interval 1s --out ")
}

func useLogin(s *e2e.Server, user string) {
	s.OK("PUT /v1/secrets/"+dbPath, m{"data": m{"username": user, "password": user + "-password"}})
}

func TestAProcessGetsEachNewValue(t *testing.T) {
	needs(t)
	s, page := applicationsGuide(t)
	page.Follow("A process")
	writeScript(page, "server", server)
	writeScript(page, "systemctl", `. ./secrets.env; echo "$* as $DB_USERNAME" >> reloads`)
	firstOnPath(page, page.Dir)
	page.Run("unset KEYTURN_TOKEN; export KEYTURN_TOKEN_FILE=web.token")
	commands := page.Blocks("A process", "sh")
	run := page.Start(commands[0])
	page.Start(commands[1])
	for _, user := range []string{"shop", "shop_b"} {
		useLogin(s, user)
		awaitLog(t, run, "started as "+user+"\n")
		e2e.Eventually(t, "the agent reloads for "+user, func() bool {
			reloads, _ := os.ReadFile(filepath.Join(page.Dir, "reloads")) // missing at first
			return strings.HasSuffix(string(reloads), "reload shop as "+user+"\n")
		})
	}
}

func TestECSAndLambdaReadTheCopyInSecretsManager(t *testing.T) {
	needs(t)
	_, page := applicationsGuide(t, testenv.Moto(t).Env()...)
	useMoto(t, page, dbPath)
	page.Follow("Copy to Secrets Manager")

	page.Run(`aws ecs register-task-definition --cli-input-json '{"family": "web", "containerDefinitions": [` + page.Blocks("ECS", "json")[0] + `]}'`)
	page.Run(page.Blocks("ECS", "sh")[0])

	page.Write("function.py", page.Blocks("Lambda", "python")[0]+`
import subprocess
from unittest import mock

print(database_login()["username"])
subprocess.run(["keyturn", "put", "shop/prod/DB", "--as-json", '{"username": "shop_b"}'], check=True, capture_output=True)
for now in (expires - 1, expires):
    with mock.patch("time.time", return_value=now):
        print(database_login()["username"])
`)
	expect.Equal(t, "the user at first, from the cache, and later", page.Run(`"$GUIDES_PYTHON" function.py`), "shop\nshop\nshop_b")
}

// issuer signs tokens as a cluster or GitHub does.
type issuer struct {
	url string
	key ed25519.PrivateKey
}

func newIssuer(t *testing.T) *issuer {
	public, private, err := ed25519.GenerateKey(nil)
	expect.OK(t, err)
	i := &issuer{key: private}
	i.url = testenv.TLS(t).Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer := m{"issuer": "https://" + r.Host, "jwks_uri": "https://" + r.Host + "/keys"}
		switch query := r.URL.Query(); {
		case r.URL.Path == "/keys":
			answer = m{"keys": []m{{"kty": "OKP", "crv": "Ed25519", "kid": "1", "x": base64.RawURLEncoding.EncodeToString(public)}}}
		case r.URL.Path == "/job" && r.Header.Get("Authorization") == "Bearer runner":
			answer = m{"value": i.sign("https://"+r.Host, query.Get("audience"), m{"sub": "repo:acme/shop", "repository_id": "456789", "ref": query.Get("ref")})}
		}
		_ = json.NewEncoder(w).Encode(answer)
	})).URL
	return i
}

func (i *issuer) sign(url, audience string, claims m) string {
	all := jwt.MapClaims{"iss": url, "aud": audience, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, claims)
	token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, all)
	token.Header["kid"] = "1"
	text, _ := token.SignedString(i.key) // fails only for a key of another type
	return text
}

func parseYAML(t *testing.T, text string) gjson.Result {
	var document m
	expect.OK(t, yaml.Unmarshal([]byte(text), &document))
	return gjson.ParseBytes(expect.Value(json.Marshal(document))(t))
}

func TestAPodLogsInAsItsServiceAccount(t *testing.T) {
	needs(t)
	s, page := applicationsGuide(t)
	cluster := newIssuer(t)
	page.Replace("https://oidc.cluster.example.com", cluster.url, "/var/run/keyturn", page.Dir)
	page.Follow("Kubernetes")

	account, deployment, _ := strings.Cut(page.Blocks("Kubernetes", "yaml")[0], "---\n")
	named, pod := parseYAML(t, account).Get("metadata"), parseYAML(t, deployment).Get("spec.template.spec")
	expect.Equal(t, "the pod's account", pod.Get("serviceAccountName").Str, named.Get("name").Str)
	container, projected := pod.Get("containers.0"), pod.Get("volumes.0.projected.sources.0.serviceAccountToken")
	token := cluster.sign(cluster.url, projected.Get("audience").Str, m{"sub": "system:serviceaccount:" + named.Get("namespace").Str + ":" + named.Get("name").Str})
	expect.OK(t, os.WriteFile(filepath.Join(container.Get("volumeMounts.0.mountPath").Str, projected.Get("path").Str), []byte(token), 0o600))
	words := []string{"unset KEYTURN_TOKEN;"}
	for _, variable := range container.Get("env").Array() {
		words = append(words, variable.Get("name").Str+"="+variable.Get("value").Str)
	}
	for _, word := range container.Get("command").Array() {
		words = append(words, word.Str)
	}
	writeScript(page, "server", server)
	running := page.Start(strings.Join(words, " "))
	awaitLog(t, running, "started as shop\n")
	useLogin(s, "shop_b")
	awaitLog(t, running, "started as shop_b\n")
}

func TestOnlyAJobOfTheMainBranchGetsTheKey(t *testing.T) {
	needs(t, "bash", "curl", "jq")
	s, page := applicationsGuide(t)
	s.OK("PUT /v1/secrets/shop/ci/DEPLOY_KEY", m{"data": "the-key"})
	github := newIssuer(t)
	page.Replace("https://token.actions.githubusercontent.com", github.url)
	page.Follow("GitHub Actions")

	job := parseYAML(t, page.Blocks("GitHub Actions", "yaml")[0]).Get("jobs.deploy")
	expect.Equal(t, "the right to ask for a token", job.Get("permissions.id-token").Str, "write")
	page.Write("step.sh", job.Get("steps.1.run").Str)
	writeScript(page, "deploy.sh", `echo "deployed with $DEPLOY_KEY"`)
	page.Env = append(page.Env, "KEYTURN_ADDR="+job.Get("env.KEYTURN_ADDR").Str, "CURL_CA_BUNDLE="+testenv.TLS(t).CAFile, "ACTIONS_ID_TOKEN_REQUEST_TOKEN=runner")
	on := func(branch string) string {
		return "ACTIONS_ID_TOKEN_REQUEST_URL='" + github.url + "/job?ref=refs/heads/" + branch + "' bash -eo pipefail step.sh"
	}
	expect.Equal(t, "the job's log", page.Run(on("main")), "::add-mask::the-key\ndeployed with the-key")
	expect.Mentions(t, page.Run("! "+on("feature")), "401")
}
