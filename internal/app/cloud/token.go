package cloud

import (
	"context"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"keyturn/internal/app/awsenv"
)

// tokenAge is how long a change of the first token may take to count.
const tokenAge = time.Minute

// OperatorToken returns the source of the first token: the secret that the stack
// generated, or KEYTURN_ADMIN_TOKEN for a function that is run by hand.
func OperatorToken(env awsenv.Env) (func(context.Context) (string, error), error) {
	if token := strings.TrimSpace(os.Getenv("KEYTURN_ADMIN_TOKEN")); token != "" {
		return func(context.Context) (string, error) { return token, nil }, nil
	}
	arn, err := awsenv.Required("KEYTURN_ADMIN_TOKEN_SECRET")
	if err != nil {
		return nil, err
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
			out, err := client.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &arn})
			if err != nil {
				return "", err
			}
			token, readAt = strings.TrimSpace(aws.ToString(out.SecretString)), time.Now()
		}
		return token, nil
	}, nil
}
