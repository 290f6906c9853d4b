package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"

	"github.com/prong/prong/ipc"
	"github.com/prong/prong/shm"
)

const locks = 100

// zonePeer is one step of a test in which two versions of package shm share the zone in a file.
func zonePeer(step, path string) error {
	z, err := shm.Open(path, 4<<20)
	if err != nil {
		return err
	}
	return errors.Join(map[string]func(*shm.Zone) error{"use": use, "hold": hold, "wait": wait}[step](z), z.Check())
}

// filling is the value with which the release's zonepeer fills the key i.
func filling(i int) []byte {
	source := rand.NewChaCha8([32]byte{byte(i), byte(i >> 8)})
	b := make([]byte, source.Uint64()%(200_000>>(i%8)))
	_, _ = source.Read(b)
	return b
}

// use reads the release's fillings, deletes half of it and replaces the rest, and prints how much there was.
func use(z *shm.Zone) error {
	st, err := z.Stats()
	if err = errors.Join(err, z.Check()); err != nil {
		return err
	}
	total := 0
	for i := range int(st.Entries) {
		got, err := z.Get(strconv.Itoa(i))
		if err != nil || !bytes.Equal(got, filling(i)) {
			return fmt.Errorf("value %d has %d bytes: %w", i, len(got), err)
		}
		total += len(got)
	}
	for i := range int(st.Entries) {
		err = errors.Join(err, z.Delete(strconv.Itoa(i/2*2)), z.Set(strconv.Itoa(i|1), []byte("short"), 0))
	}
	fmt.Println(total)
	return err
}

// hold takes the locks. Given a line, it releases each and publishes its name, and then lives on until
// its input ends, so that only the releases can wake a waiter.
func hold(z *shm.Zone) (err error) {
	var held [locks]*shm.Lock
	for i := range held {
		if held[i], err = z.TryLock(strconv.Itoa(i), 0); err != nil {
			return err
		}
	}
	fmt.Println("holding")
	in := bufio.NewScanner(os.Stdin)
	in.Scan()
	for i, l := range held {
		err = errors.Join(err, l.Unlock(), ipc.New(z).Publish("released", []byte(strconv.Itoa(i))))
	}
	in.Scan()
	return err
}

// wait takes each lock of hold's, and hears each of its events.
func wait(z *shm.Zone) error {
	heard, taken := make(chan ipc.Event, locks), make(chan error)
	_, err := ipc.New(z).Subscribe("released", func(e ipc.Event) { heard <- e })
	for i := range locks {
		go func() {
			_, err := z.Lock(context.Background(), strconv.Itoa(i), 0)
			taken <- err
		}()
	}
	fmt.Println("waiting")
	for i := range locks {
		if e := <-heard; string(e.Payload) != strconv.Itoa(i) {
			return fmt.Errorf("event %d is %+v", i, e)
		}
		err = errors.Join(err, <-taken)
	}
	return err
}
