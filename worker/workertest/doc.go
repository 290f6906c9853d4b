// Package workertest runs an app's setup inside a test, with no master.
//
// The zones, caches, routes, limits and timers are the real ones, and requests
// go over a real loopback connection:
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
// Servers share nothing, so tests may run in parallel.
package workertest
