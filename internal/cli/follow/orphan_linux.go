package follow

import "syscall"

// dyingWithUs has the kernel kill the child at our death. It does not reach grandchildren, as the guard does.
func dyingWithUs(attr *syscall.SysProcAttr) *syscall.SysProcAttr {
	attr.Pdeathsig = syscall.SIGKILL
	return attr
}
