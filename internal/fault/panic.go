package fault

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// Contain returns a panic in f as an error, so that one driver's bug stops no
// other work. It quotes only the runtime's own panics: any other may hold a value.
func Contain(f func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case runtime.Error:
			err = fmt.Errorf("panic: %w\n%s", cause, debug.Stack())
		default:
			err = fmt.Errorf("panic of type %T\n%s", cause, debug.Stack())
		}
	}()
	return f()
}
