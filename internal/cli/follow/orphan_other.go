//go:build unix && !linux

package follow

import "syscall"

// dyingWithUs leaves it to the guard.
func dyingWithUs(attr *syscall.SysProcAttr) *syscall.SysProcAttr { return attr }
