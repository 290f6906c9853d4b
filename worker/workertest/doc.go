// Package workertest runs an app in a test.
//
// [Start] runs its setup inside the test, with no master. The zones, caches, routes, limits
// and timers are the real ones, and requests go over a real loopback connection:
//
//	func TestUser(t *testing.T) {
//		app := workertest.Start(t, `http {
//			shared_dict data 1m;
//			cache users { shm data; }
//		}`, setup)
//		if got := app.Get("/users/42"); got.Status != 200 {
//			t.Errorf("got %d %s", got.Status, got.Body)
//		}
//	}
//
// [Launch] builds its main package and runs that under a real master, so that a test can ask
// each worker, reload and kill:
//
//	func TestWorkersAgree(t *testing.T) {
//		app := workertest.Launch(t, ".", conf)
//		want := app.Get("/key").Body
//		app.Reload()
//		for id, got := range app.GetEach("/key") {
//			if got.Body != want {
//				t.Errorf("worker %d has %q, want %q", id, got.Body, want)
//			}
//		}
//	}
//
// No two of these share anything, so tests may run in parallel.
package workertest
