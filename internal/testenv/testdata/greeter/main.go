// Greeter is the Lambda function on which testenv tests itself.
package main

import (
	"errors"
	"log"
	"os"
	"time"

	"github.com/aws/aws-lambda-go/lambda"
)

func main() { lambda.Start(greet) }

func greet(name string) (string, error) {
	log.Printf("pid %d greets %s", os.Getpid(), name)
	switch name {
	case "":
		return "", errors.New("nobody to greet")
	case "sleeper":
		time.Sleep(time.Minute)
	}
	return os.Getenv("GREETING") + ", " + name, nil
}
