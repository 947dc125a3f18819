package seal

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/testenv/expect"
)

const plaintext = "correct horse"

func binding() Binding { return Binding{Tenant: "ab", Path: "c", Version: 1, Purpose: "value"} }

func sealed(tb testing.TB, s Sealer) []byte {
	tb.Helper()
	ciphertext, err := s.Seal(tb.Context(), binding(), []byte(plaintext))
	if err != nil {
		tb.Error(err)
	}
	return ciphertext
}

func wantOpens(t *testing.T, s Sealer, ciphertext []byte) {
	t.Helper()
	if got, err := s.Open(t.Context(), binding(), ciphertext); string(got) != plaintext {
		t.Errorf("opened as %q, %v", got, err)
	}
}

func wantShut(t *testing.T, s Sealer, b Binding, ciphertext []byte) {
	t.Helper()
	if got, err := s.Open(t.Context(), b, ciphertext); got != nil || !errors.Is(err, ErrWrongKey) {
		t.Errorf("%x under %v opened as %q, %v", ciphertext, b, got, err)
	}
}

// slowSource counts calls, each of which takes a second.
type slowSource struct {
	rootKey
	made, opened atomic.Int32
	down         error
}

func (s *slowSource) NewKey(ctx context.Context) (key, handle []byte, err error) {
	s.made.Add(1)
	time.Sleep(time.Second)
	key, handle, err = s.rootKey.NewKey(ctx)
	return key, handle, errors.Join(err, s.down)
}

func (s *slowSource) OpenKey(ctx context.Context, handle []byte) ([]byte, error) {
	s.opened.Add(1)
	time.Sleep(time.Second)
	key, err := s.rootKey.OpenKey(ctx, handle)
	return key, errors.Join(err, s.down)
}

func (s *slowSource) wantCalls(t *testing.T, made, opened int32) {
	t.Helper()
	if s.made.Load() != made || s.opened.Load() != opened {
		t.Errorf("made %d keys and opened %d, want %d and %d", s.made.Load(), s.opened.Load(), made, opened)
	}
}

func newRoot() rootKey { return randomBytes(KeyBytes) }

func TestACiphertextIsSmallAndNeverRepeats(t *testing.T) {
	s := New(newRoot())
	a, b := sealed(t, s), sealed(t, s)
	if bytes.Equal(a, b) || bytes.Contains(a, []byte(plaintext)) || len(a) != len(plaintext)+46 {
		t.Errorf("got %x and %x", a, b)
	}
}

func TestACiphertextOpensOnlyUnderItsKeyAndBinding(t *testing.T) {
	s := New(newRoot())
	ciphertext := sealed(t, s)
	wantOpens(t, s, ciphertext)
	wantShut(t, New(newRoot()), binding(), ciphertext)
	for _, b := range []Binding{
		{"x", "c", 1, "value"}, {"ab", "x", 1, "value"}, {"ab", "c", 2, "value"}, {"ab", "c", 1, "x"},
		{"a", "bc", 1, "value"}, {"ab", "cv", 1, "alue"},
	} {
		wantShut(t, s, b, ciphertext)
	}
}

func TestAnyChangedOrMissingByteIsNoticed(t *testing.T) {
	s := New(newRoot())
	ciphertext := sealed(t, s)
	for i := range ciphertext {
		wantShut(t, s, binding(), ciphertext[:i])
		for bit := range 8 {
			changed := bytes.Clone(ciphertext)
			changed[i] ^= 1 << bit
			wantShut(t, s, binding(), changed)
		}
	}
}

func FuzzForgeriesDoNotOpen(f *testing.F) {
	f.Add(sealed(f, New(newRoot())))
	f.Add([]byte("\x01\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	s := New(newRoot())
	f.Fuzz(func(t *testing.T, ciphertext []byte) { wantShut(t, s, binding(), ciphertext) })
}

// The fixture was made from the format's description with Python's cryptography package.
func TestFormatOneStillOpens(t *testing.T) {
	ciphertext, err := hex.DecodeString("0110000102030405060708090a0b0c0d0e0f000102030405060708090a0bfe9712424d6bd1378510f925fe6ddec4fdec2f01cdc32df99175151b95")
	expect.OK(t, err)
	wantOpens(t, New(rootKey(bytes.Repeat([]byte{7}, KeyBytes))), ciphertext)
}

func TestACrowdMakesOneCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := &slowSource{rootKey: newRoot()}
		s, old := New(source), sealed(t, New(source.rootKey))
		var wg sync.WaitGroup
		for range 50 {
			wg.Go(func() { wantOpens(t, s, sealed(t, s)) })
			wg.Go(func() { wantOpens(t, s, old) })
		}
		wg.Wait()
		source.wantCalls(t, 1, 1)
	})
}

func TestAWaiterLeavesWhenItsContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := New(&slowSource{rootKey: newRoot()})
		var wg sync.WaitGroup
		wg.Go(func() { sealed(t, s) })
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := s.Seal(ctx, binding(), nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		wg.Wait()
	})
}

func TestKeysAreRetiredByAgeAndByUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := &slowSource{rootKey: newRoot()}
		s := &envelope{keys: newKeyCache(source)}
		first := sealed(t, s)
		time.Sleep(keyLifetime)
		sealed(t, s)
		wantOpens(t, s, first)
		source.wantCalls(t, 2, 1)

		s.keys.sealing.seals = maxSeals - 1
		sealed(t, s)
		source.wantCalls(t, 2, 1)
		sealed(t, s)
		sealed(t, s)
		source.wantCalls(t, 3, 1)
	})
}

func TestAnOutageIsNotAWrongKeyAndIsNotRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := &slowSource{rootKey: newRoot(), down: errors.New("down")}
		s, ciphertext := New(source), sealed(t, New(source.rootKey))
		_, sealErr := s.Seal(t.Context(), binding(), nil)
		_, openErr := s.Open(t.Context(), binding(), ciphertext)
		if !errors.Is(sealErr, source.down) || !errors.Is(openErr, source.down) || errors.Is(openErr, ErrWrongKey) {
			t.Errorf("got %v and %v", sealErr, openErr)
		}
		source.down = nil
		wantOpens(t, s, ciphertext)
		wantOpens(t, s, sealed(t, s))
	})
}

func TestTheCacheIsBounded(t *testing.T) {
	root := newRoot()
	s := &envelope{keys: newKeyCache(root)}
	for range maxOpenKeys + 10 {
		wantOpens(t, s, sealed(t, New(root)))
	}
	if n := len(s.keys.opened); n != maxOpenKeys {
		t.Errorf("the cache holds %d keys", n)
	}
}

func TestAKeyFileIsPrivateAndNeverOverwritten(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "key")
	if _, err := OpenKeyFile(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("opening a missing file: %v", err)
	}
	created, err := CreateKeyFile(path)
	expect.OK(t, err)
	if _, err := CreateKeyFile(path); !errors.Is(err, fs.ErrExist) {
		t.Errorf("creating it again: %v", err)
	}
	opened, err := OpenKeyFile(path)
	expect.OK(t, err)
	wantOpens(t, opened, sealed(t, created))

	info, err := os.Stat(path)
	expect.OK(t, err)
	if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("mode is %v", info.Mode())
	}
	if files, err := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("the folder holds %v (%v)", files, err)
	}
}

func TestAKeyFileMayEndInAnyNewlineButHoldsOnlyTheKey(t *testing.T) {
	root, path := newRoot(), filepath.Join(t.TempDir(), "key")
	digits := hex.EncodeToString(root)
	for _, ending := range []string{"", "\n", "\r\n"} {
		expect.OK(t, os.WriteFile(path, []byte(digits+ending), 0o600))
		s, err := OpenKeyFile(path)
		expect.OK(t, err)
		wantOpens(t, s, sealed(t, New(root)))
	}
	for _, content := range []string{"", digits[2:], digits + "00", digits[1:] + "z", strings.Repeat(digits, 100)} {
		expect.OK(t, os.WriteFile(path, []byte(content), 0o600))
		_, err := OpenKeyFile(path)
		if !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), "64 hex digits") || strings.Contains(err.Error(), digits[2:20]) {
			t.Errorf("%d bytes: %v", len(content), err)
		}
	}
}
