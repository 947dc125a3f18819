package seal

import (
	"context"
	"crypto/cipher"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// keyLifetime bounds how long we go on after losing access to the root key.
	keyLifetime = 5 * time.Minute
	// maxSeals stays far below the 2^32 messages that random nonces allow a key.
	maxSeals = 1 << 20
	// maxOpenKeys bounds the cache at about a megabyte.
	maxOpenKeys = 1024
)

// dataKey is a key that is ready for use. The zero value has expired.
type dataKey struct {
	handle  string
	aead    cipher.AEAD
	expires time.Time
}

func newDataKey(key []byte, handle string) (dataKey, error) {
	aead, err := newAEAD(key)
	if err != nil {
		return dataKey{}, err
	}
	// Round drops the monotonic clock, which may stand still in a frozen function.
	return dataKey{handle, aead, time.Now().Round(0).Add(keyLifetime)}, nil
}

func (k dataKey) expired() bool { return !time.Now().Before(k.expires) }

// slot holds one key. Its lock is held while the key is fetched, so a crowd
// makes one call, and each waiter can still give up when its own context ends.
type slot struct {
	lock  *semaphore.Weighted
	key   dataKey
	seals int
}

func newSlot(key dataKey) *slot { return &slot{lock: semaphore.NewWeighted(1), key: key} }

// keyCache spares the source a call for each value.
type keyCache struct {
	source  KeySource
	sealing *slot

	mu     sync.Mutex
	opened map[string]*slot // by handle
}

func newKeyCache(source KeySource) *keyCache {
	return &keyCache{source: source, sealing: newSlot(dataKey{}), opened: map[string]*slot{}}
}

func (c *keyCache) forSealing(ctx context.Context) (dataKey, error) {
	s := c.sealing
	if err := s.lock.Acquire(ctx, 1); err != nil {
		return dataKey{}, err
	}
	defer s.lock.Release(1)
	if s.key.expired() || s.seals == maxSeals {
		key, handle, err := c.source.NewKey(ctx)
		if err != nil {
			return dataKey{}, err
		}
		if s.key, err = newDataKey(key, string(handle)); err != nil {
			return dataKey{}, err
		}
		s.seals = 0
		c.slotFor(s.key.handle, s.key) // what was just sealed is soon opened
	}
	s.seals++
	return s.key, nil
}

func (c *keyCache) forOpening(ctx context.Context, handle string) (dataKey, error) {
	s := c.slotFor(handle, dataKey{})
	if err := s.lock.Acquire(ctx, 1); err != nil {
		return dataKey{}, err
	}
	defer s.lock.Release(1)
	if s.key.expired() {
		key, err := c.source.OpenKey(ctx, []byte(handle))
		if err != nil {
			return dataKey{}, err
		}
		if s.key, err = newDataKey(key, handle); err != nil {
			return dataKey{}, err
		}
	}
	return s.key, nil
}

// slotFor returns the handle's slot, which starts with initial if it is new. A
// full cache drops an arbitrary key: that costs one call at worst and, unlike
// dropping the oldest, still gets hits when a sweep is larger than the cache.
func (c *keyCache) slotFor(handle string, initial dataKey) *slot {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s, ok := c.opened[handle]; ok {
		return s
	}
	for other := range c.opened {
		if len(c.opened) < maxOpenKeys {
			break
		}
		delete(c.opened, other)
	}
	s := newSlot(initial)
	c.opened[handle] = s
	return s
}
