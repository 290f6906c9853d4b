package resource

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/protocol/workermsg"
)

// Logs is what a worker writes its logs with.
//
// A new kind of log file is a field here, which NewLogs fills, and these:
//   - in package config, a field in config.go, a row in directive.go, and in logs.go its parser, which
//     calls logPath, and its entry in [config.Config.LogFiles]. Opening, reopening and passing it on follow from that list;
//   - if apps write to it, a method in worker/worker.go, and a stand-in in workertest/server.go, which opens no log file.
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
			access := logs.NewAccess(f, s.AccessLog.JSON, worker, l.Log)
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
			logs.Close(f)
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

// LogFiles are the open files of all that [config.Config.LogFiles] lists. The master opens them, since
// workers may not have the right to. It passes them to each worker, again after a reopen, and to the
// next master at an upgrade.
type LogFiles map[config.LogName]*os.File

var errorLog = config.LogName{Directive: config.ErrorLogDirective}

func accessLog(server string) config.LogName {
	return config.LogName{Directive: config.AccessLogDirective, Server: server}
}

// OpenLogFiles opens all of the conf's logs for appending, or none.
func OpenLogFiles(cfg *config.Config) (LogFiles, error) {
	files := LogFiles{}
	for _, log := range cfg.LogFiles() {
		f, err := openLog(log.Path)
		if err != nil {
			files.Close()
			return nil, inServer(config.Server{Name: log.Server}, fmt.Errorf("%s: %w", log.Directive, err))
		}
		files[log.LogName] = f
	}
	return files, nil
}

func openLog(path string) (*os.File, error) {
	if stream := streamNamed(path); stream != nil {
		return ownStream(stream)
	}
	return logs.Open(path)
}

// streamNamed returns the standard stream that a log's path stands for, or nil. Such a path cannot
// simply be opened: the stream may be a socket.
func streamNamed(path string) *os.File {
	switch path {
	case "", "/dev/stderr":
		return os.Stderr
	case "/dev/stdout":
		return os.Stdout
	}
	// Every other name for a stream, such as /dev/fd/1, is a link. A file that the conf names
	// directly is opened for appending, even if a stream goes there too.
	if name, err := os.Lstat(path); err != nil || name.Mode().Type() != os.ModeSymlink {
		return nil
	}
	target, err := os.Stat(path)
	if err != nil {
		return nil
	}
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if info, err := stream.Stat(); err == nil && os.SameFile(info, target) {
			return stream
		}
	}
	return nil
}

// ErrorLog returns the error log's file, or nil.
func (files LogFiles) ErrorLog() *os.File { return files[errorLog] }

// AccessLog returns the file of a server's access log, or nil if that is off.
func (files LogFiles) AccessLog(server string) *os.File { return files[accessLog(server)] }

// Close closes the files.
func (files LogFiles) Close() {
	for _, f := range files {
		logs.Close(f)
	}
}

// Refs describes the files to another process, which will know each by what refer returns.
func (files LogFiles) Refs(refer func(*os.File) workermsg.FileRef) (refs workermsg.Logs) {
	access := map[string]workermsg.FileRef{}
	for name, f := range files {
		switch name.Directive {
		case config.ErrorLogDirective:
			refs.Error = refer(f)
		case config.AccessLogDirective:
			access[name.Server] = refer(f)
		default:
			refs.More = append(refs.More, workermsg.Log{Directive: name.Directive, Server: name.Server, File: refer(f)})
		}
	}
	refs.Access, refs.NamedAccess = workermsg.SplitUnnamed(access)
	return refs
}

// AdoptLogFiles is the reverse of [LogFiles.Refs]. take returns nil for a file that has not come.
func AdoptLogFiles(refs workermsg.Logs, take func(workermsg.FileRef) *os.File) LogFiles {
	files := LogFiles{errorLog: take(refs.Error)}
	for server, ref := range workermsg.JoinUnnamed(refs.Access, refs.NamedAccess) {
		files[accessLog(server)] = take(ref)
	}
	for _, log := range refs.More {
		files[config.LogName{Directive: log.Directive, Server: log.Server}] = take(log.File)
	}
	maps.DeleteFunc(files, func(_ config.LogName, f *os.File) bool { return f == nil })
	return files
}
