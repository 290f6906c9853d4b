// Package lifecycle is a worker from start to exit. Package worker is the face
// that it shows to apps.
//
// Main follows the master's orders. Runtime is the part that needs no master,
// which is how workertest runs it:
//
//	New → Setup → Start → Drain → Finish
//
// Drain and Finish may follow any step.
//
// Start reading at run in main.go, and then runtime.go. attach.go turns the master's
// first message into a Runtime. The other files are what an app asks a Runtime for:
// servers, caches, zones, timers and metrics.
package lifecycle
