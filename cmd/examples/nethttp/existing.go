package main

import (
	"fmt"
	"net/http"
	"sync"
)

// existingApp stands for code that knows nothing of prong. Like all Go memory,
// its notes belong to one worker: what workers must share goes in a zone.
func existingApp() http.Handler {
	var notes sync.Map
	mux := http.NewServeMux()
	mux.HandleFunc("POST /notes/{name}", func(w http.ResponseWriter, r *http.Request) {
		notes.Store(r.PathValue("name"), r.FormValue("text"))
		w.Header().Set("Location", r.URL.Path)
		w.WriteHeader(http.StatusCreated)
	})
	mux.HandleFunc("GET /notes/{name}", func(w http.ResponseWriter, r *http.Request) {
		text, ok := notes.Load(r.PathValue("name"))
		if !ok {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintln(w, text)
	})
	return mux
}
