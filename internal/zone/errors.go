package zone

import "errors"

// Package shm exports these and documents their causes.
var (
	ErrNotFound  = errors.New("not found")
	ErrExists    = errors.New("key exists")
	ErrNoMemory  = errors.New("no memory")
	ErrTooLarge  = errors.New("value too large")
	ErrBusy      = errors.New("zone busy: a paused process holds it")
	ErrClosed    = errors.New("zone closed")
	ErrWrongType = errors.New("wrong kind of value")
	ErrOverflow  = errors.New("counter overflow")
	ErrInvalid   = errors.New("invalid argument")
	ErrFormat    = errors.New("unreadable zone format")
	ErrCorrupt   = errors.New("zone damaged")
	ErrLocked    = errors.New("locked")
	ErrLockLost  = errors.New("lock no longer held")
)

var (
	// errRetry ends a turn under a shard's mutex that cannot go on without another shard.
	errRetry = errors.New("retry")
	// errChanged says that an entry is no longer the one that the operation began with.
	errChanged = errors.New("entry changed")
)

// damage is the panic of code that finds a shard's invariants broken; see shard.locked.
type damage string
