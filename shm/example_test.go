package shm_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/prong/prong/shm"
)

func Example() {
	z, err := shm.New("sessions", 1<<20)
	if err != nil {
		log.Fatal(err)
	}
	defer z.Close()

	if err := z.Set("greeting", []byte("hello"), time.Minute); err != nil {
		log.Fatal(err)
	}
	value, err := z.Get("greeting")
	fmt.Println(string(value), err)
	_, err = z.Get("other")
	fmt.Println(err)
	// Output:
	// hello <nil>
	// not found
}

// A fixed window of two requests a minute, exact across all the processes that share the zone.
func ExampleZone_Incr() {
	z, _ := shm.New("limits", 1<<20)
	defer z.Close()

	for range 3 {
		n, _ := z.Incr("client 1", 1, time.Minute)
		fmt.Println("allowed:", n <= 2)
	}
	// Output:
	// allowed: true
	// allowed: true
	// allowed: false
}

func ExampleZone_RPush() {
	z, _ := shm.New("jobs", 1<<20)
	defer z.Close()

	_, _ = z.RPush("mail", []byte("first"))
	_, _ = z.RPush("mail", []byte("second"))
	job, _ := z.LPop("mail")
	left, _ := z.LLen("mail")
	fmt.Println(string(job), left)
	// Output: first 1
}

func ExampleZone_Lock() {
	z, _ := shm.New("locks", 1<<20)
	defer z.Close()

	lock, err := z.Lock(context.Background(), "report", 30*time.Second)
	if err != nil {
		log.Fatal(err)
	}
	_, err = z.TryLock("report", 30*time.Second)
	fmt.Println(err)
	fmt.Println(lock.Unlock())
	// Output:
	// locked
	// <nil>
}
