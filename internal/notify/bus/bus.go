// Package bus puts events on an EventBridge bus.
package bus

import (
	"context"
	"fmt"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge/types"

	"keyturn/internal/notify"
)

// New returns the sink for the bus with this name or ARN. It makes no call.
func New(name string, config func(context.Context) (aws.Config, error)) notify.Sink {
	return sink{name, sync.OnceValues(func() (*eventbridge.Client, error) {
		cfg, err := config(context.Background())
		return eventbridge.NewFromConfig(cfg), err
	})}
}

type sink struct {
	name   string
	client func() (*eventbridge.Client, error)
}

func (s sink) Send(ctx context.Context, m notify.Message) error {
	client, err := s.client()
	if err != nil {
		return err
	}
	out, err := client.PutEvents(ctx, &eventbridge.PutEventsInput{Entries: []types.PutEventsRequestEntry{{
		EventBusName: &s.name, Source: new("keyturn"), DetailType: new(string(m.Type)), Time: &m.Time, Detail: new(string(m.Body)),
	}}})
	if err != nil {
		return err
	}
	for _, entry := range out.Entries { // a 200 can hold a failure
		if entry.ErrorCode != nil {
			return fmt.Errorf("the bus refused the event: %s: %s", *entry.ErrorCode, aws.ToString(entry.ErrorMessage))
		}
	}
	return nil
}
