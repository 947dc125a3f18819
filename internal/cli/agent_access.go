package cli

import (
	"io/fs"
	"os/user"
	"strconv"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/follow"
)

// accessFlags say who may read the agent's files.
type accessFlags struct{ mode, owner, group string }

func (f *accessFlags) declare(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.mode, "mode", "0600", "the permissions of each file, in `octal`")
	cmd.Flags().StringVar(&f.owner, "owner", "", "the `user` to own each file, by name or id")
	cmd.Flags().StringVar(&f.group, "group", "", "the `group` of each file, by name or id")
}

// access takes an id as it is, since a container's users are often unknown outside it.
func (f *accessFlags) access() (follow.Access, error) {
	mode, err := strconv.ParseUint(f.mode, 8, 9)
	if err != nil || mode&0o400 == 0 {
		return follow.Access{}, misuse("--mode: must be octal, up to 0777, and let the owner read, as 0640 does")
	}
	owner, group := f.owner, f.group
	if _, numeric := idIn(owner); !numeric {
		if found, err := user.Lookup(owner); err == nil {
			owner = found.Uid
		}
	}
	if _, numeric := idIn(group); !numeric {
		if found, err := user.LookupGroup(group); err == nil {
			group = found.Gid
		}
	}
	uid, isUser := idIn(owner)
	gid, isGroup := idIn(group)
	switch {
	case !isUser:
		err = misuse("--owner: there is no user %q; give a name in /etc/passwd, or an id", f.owner)
	case !isGroup:
		err = misuse("--group: there is no group %q; give a name in /etc/group, or an id", f.group)
	}
	return follow.Access{Mode: fs.FileMode(mode), Owner: uid, Group: gid}, err
}

// idIn gives -1 for no text, which leaves the owner or group as it is.
func idIn(text string) (id int, ok bool) {
	if text == "" {
		return -1, true
	}
	n, err := strconv.ParseUint(text, 10, 31)
	return int(n), err == nil
}
