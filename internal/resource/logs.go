package resource

import (
	"errors"
	"log/slog"
	"os"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
)

// Logs is what a worker writes its logs with.
//
// To add a kind of log file, give it a directive and list it in [config.Config.LogFiles], and give it a
// field here that NewLogs fills. Opening, reopening and passing it on follow from that list, under a
// master and in one process. A worker has every field in its lifecycle.Env.
type Logs struct {
	Log    *slog.Logger            // the error log
	Access map[string]*logs.Access // by server; none where the log is off

	replace map[config.LogName]func(*os.File) // has each writer go on in another file
}

// NewLogs takes over the files, for the worker of that ID. Each line of the error log gets attrs.
func NewLogs(cfg *config.Config, files LogFiles, worker int, attrs ...any) Logs {
	errorFile := logs.Adopt(files.ErrorLog())
	l := Logs{
		Log:     logs.New(errorFile, cfg.ErrorLog.Level, cfg.ErrorLog.JSON).With(attrs...),
		Access:  map[string]*logs.Access{},
		replace: map[config.LogName]func(*os.File){errorLog: errorFile.Replace},
	}
	for _, s := range cfg.Servers {
		if f := files.AccessLog(s.Name); f != nil {
			access := logs.NewAccess(logs.Adopt(f), s.AccessLog.JSON, worker, l.Log)
			l.Access[s.Name], l.replace[accessLog(s.Name)] = access, access.Replace
		}
	}
	return l
}

// FlushLogs writes the lines that are held back.
func (l Logs) FlushLogs() {
	for _, access := range l.Access {
		access.Flush()
	}
}

// SwitchLogs takes over the files, and has each log that is among them go on there.
func (l Logs) SwitchLogs(files LogFiles) {
	for name, f := range files {
		if replace := l.replace[name]; replace != nil {
			replace(f)
		} else {
			f.Close()
		}
	}
}

// ReopenLogs is for one process, which opens its own logs. One that cannot be opened goes on in its old file.
func (l Logs) ReopenLogs(cfg *config.Config) (failures error) {
	for _, log := range cfg.LogFiles() {
		f, err := openLog(log.Path)
		if err == nil {
			l.SwitchLogs(LogFiles{log.LogName: f})
		}
		failures = errors.Join(failures, err)
	}
	return failures
}
