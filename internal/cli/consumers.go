package cli

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

func consumersCommand() *cobra.Command {
	consumers := listing[wire.Consumer]{"PATH VERSION STATE NAME SEEN_BY SEEN ID", func(out screen.Screen, c wire.Consumer) []string {
		state := "current"
		if c.Stale {
			state = "stale"
		}
		return []string{string(c.Path), strconv.Itoa(c.Version), state, c.Name, c.SeenBy, out.Time(&c.SeenAt), c.ID}
	}, "no consumer is known; keyturn run --watch and keyturn agent report what they hold"}
	return reporting(&cobra.Command{
		Use: "consumers [PREFIX]", Short: "List the running programs that hold secrets, and their versions",
		Long: "List the running programs that hold secrets, and their versions.\n\n" +
			"A program reports for itself. While an old credential is retiring, its target is asked who still uses it too.",
		Example: "  keyturn consumers shop/prod",
	}, func(s *session, args []string) error {
		return consumers.fetch(s, withQuery("/v1/consumers", "path", firstOf(args)))
	})
}

func dismissCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use: "dismiss ID", Short: "Forget a consumer that is gone, so that no revocation waits for it",
		Long:    "Forget a consumer that is gone, so that no revocation waits for it. keyturn consumers shows its id.",
		Example: "  keyturn dismiss con_1f0c9a7be2d4503c8e61aa94d07b2c55",
	}, func(s *session, args []string) error {
		if err := s.Do(s.ctx, http.MethodDelete, "/v1/consumers/"+url.PathEscape(args[0]), nil, nil); err != nil {
			return err
		}
		return s.done(fields{"id": args[0]}, "dismissed %s; if it is still running, its next report brings it back", args[0])
	})
}

// catchUpTime is how long consumers are followed when a rotation has left them no grace at all.
const catchUpTime = 2 * time.Minute

// rollOut follows a rotation's consumers on their way to its new version.
type rollOut struct {
	rotation wire.Rotation
	// giveUpAt is zero while the old version works.
	giveUpAt time.Time
	looked   bool
	told     string
	failure  error
}

// awaitConsumers follows a successful rotation, if the command was asked to, until every consumer has moved on.
func (s *session) awaitConsumers(r wire.Rotation) error {
	if wanted, _ := s.cmd.Flags().GetBool("wait-for-consumers"); !wanted || r.Status != succeeded {
		return nil
	}
	out := rollOut{rotation: r}
	if err := s.poll("the roll-out of "+string(r.Path), out.look); err != nil {
		return withHint(fmt.Errorf("%w: %s", err, out.told), "keyturn consumers %s shows how it goes on", r.Path)
	}
	return out.failure
}

func (o *rollOut) look(s *session) (over bool, err error) {
	r := o.rotation
	old, err := o.oldVersion(s)
	if err != nil {
		return false, err
	}
	consumers, err := client.All[wire.Consumer](s.ctx, s.Client, "/v1/consumers?path="+string(r.Path))
	if err != nil {
		return false, err
	}
	progress, waiting := o.progress(consumers)
	if progress != o.told {
		o.told = progress
		s.note("%s: %s", r.Path, progress)
	}
	ended, atOnce := old.State == "retired", !o.looked
	if o.looked = true; ended && atOnce && len(waiting) > 0 {
		o.giveUpAt = time.Now().Add(catchUpTime)
		s.note("warning: version %d has already ended, so those that hold it may be failing", r.OldVersion)
	}
	if o.giveUpAt.IsZero() && !atOnce {
		waiting = append(waiting, old.StillHeldBy...) // a frozen one leaves the list when its version ends
	}
	if len(waiting) > 0 && ended && time.Now().After(o.giveUpAt) {
		o.failure = withHint(fmt.Errorf("version %d of %s has ended, and was still held by %s", r.OldVersion, r.Path, strings.Join(secret.ShortList(waiting), ", ")),
			"restart them. An old value waits for consumers only up to its policy's --wait-for-consumers, and not at all after --grace")
	}
	return len(waiting) == 0 || o.failure != nil, nil
}

func (o *rollOut) oldVersion(s *session) (wire.Span, error) {
	for span, err := range client.Items[wire.Span](s.ctx, s.Client, http.MethodGet, "/v1/versions/"+string(o.rotation.Path), nil, 10) {
		if err != nil || span.Version <= o.rotation.OldVersion {
			return span, err
		}
	}
	return wire.Span{State: "retired"}, nil
}

// progress counts only those that report, as a target may see their sessions too.
func (o *rollOut) progress(consumers []wire.Consumer) (text string, waiting []string) {
	version, moved, all := *o.rotation.NewVersion, 0, 0
	for _, c := range slices.DeleteFunc(consumers, func(c wire.Consumer) bool { return c.Path != o.rotation.Path }) {
		if c.SeenBy == wire.SeenByReport {
			all++
		}
		if c.Version < version {
			waiting = append(waiting, c.Name)
		} else if c.SeenBy == wire.SeenByReport {
			moved++
		}
	}
	if text = fmt.Sprintf("%d of %d on version %d", moved, all, version); all == 0 {
		text = "no consumer reports to Keyturn"
	}
	if len(waiting) > 0 {
		text += "; waiting for " + strings.Join(secret.ShortList(waiting), ", ")
	}
	return text, waiting
}
