package config

import (
	"errors"
	"fmt"
)

// ErrInvalid matches every error about what a conf file says, and none about reading it.
var ErrInvalid = errors.New("invalid configuration")

type position struct {
	file string
	line int
}

func (p position) String() string { return fmt.Sprintf("%s:%d", p.file, p.line) }

func (p position) errorf(format string, args ...any) error {
	return &lineError{p, fmt.Errorf(format, args...)}
}

type lineError struct {
	at    position
	cause error
}

func (e *lineError) Error() string   { return fmt.Sprintf("%s: %v", e.at, e.cause) }
func (e *lineError) Unwrap() []error { return []error{ErrInvalid, e.cause} }
