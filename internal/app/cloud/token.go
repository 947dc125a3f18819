package cloud

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"keyturn/internal/app/awsenv"
)

// tokenAge is how long a change of a token may take to count.
const tokenAge = time.Minute

// Token returns the source of a credential: the Secrets Manager secret that the
// variable NAME_SECRET names, as in the stack, or else the variable NAME, for a
// function that is run by hand. With neither, the credential is "".
func Token(env awsenv.Env, name string) func(context.Context) (string, error) {
	id := os.Getenv(name + "_SECRET")
	if id == "" {
		return func(context.Context) (string, error) { return strings.TrimSpace(os.Getenv(name)), nil }
	}
	client := secretsmanager.NewFromConfig(env.AWS)
	var (
		mu     sync.Mutex
		token  string
		readAt time.Time
	)
	return func(ctx context.Context) (string, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(readAt) > tokenAge {
			out, err := client.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &id, VersionStage: new("AWSCURRENT")})
			if err != nil {
				return "", fmt.Errorf("%s_SECRET: %w", name, err)
			}
			// By the wall clock, which goes on while the function is frozen.
			token, readAt = strings.TrimSpace(aws.ToString(out.SecretString)), time.Now().Round(0)
		}
		return token, nil
	}
}
