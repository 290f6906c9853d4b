package config

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"
)

// logLevels are nginx's names, each mapped to the nearest level of slog.
var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug,
	"info":  slog.LevelInfo, "notice": slog.LevelInfo,
	"warn":  slog.LevelWarn,
	"error": slog.LevelError, "crit": slog.LevelError, "alert": slog.LevelError, "emerg": slog.LevelError,
}

func (p *parser) logPath(arg string) (string, error) {
	switch {
	case arg == "stdout", arg == "stderr":
		return "/dev/" + arg, nil
	case arg == "on", arg == "off", arg == "json", arg == "combined", isLogLevel(arg):
		return "", fmt.Errorf("%q stands where a path, stdout or stderr belongs; for a file of that name write ./%[1]s", arg)
	case strings.HasPrefix(arg, "syslog:"), strings.HasPrefix(arg, "memory:"):
		return "", errors.New("logs go to a file, stdout or stderr; under systemd the last two reach the journal")
	}
	return p.parsePath(arg)
}

func isLogLevel(arg string) bool {
	_, ok := logLevels[arg]
	return ok
}

func (p *parser) errorLog() value {
	log := &p.config.ErrorLog
	return value{min: 1, max: 3, set: func(args []string) error {
		path, err := p.logPath(args[0])
		if err != nil {
			return err
		}
		*log = ErrorLog{Path: when(path != "/dev/stderr", path), Level: slog.LevelInfo}
		hasLevel := false
		for _, arg := range args[1:] {
			switch {
			case arg == "json" && !log.JSON:
				log.JSON = true
			case isLogLevel(arg) && !hasLevel:
				log.Level, hasLevel = logLevels[arg], true
			default:
				return fmt.Errorf("unexpected %.40q: after the path come one level (debug, info, warn or error) and json", arg)
			}
		}
		return nil
	}, show: func() []string {
		return []string{words(cmp.Or(log.Path, "stderr"), strings.ToLower(log.Level.String()), when(log.JSON, "json"))}
	}}
}

func (p *parser) accessLog(log *AccessLog) value {
	return value{min: 1, max: 2, set: func(args []string) (err error) {
		*log = AccessLog{}
		if len(args) == 1 && args[0] == "off" {
			return nil
		}
		if len(args) == 2 {
			if log.JSON = args[1] == "json"; !log.JSON && args[1] != "combined" {
				return fmt.Errorf("the format %.40q is neither combined nor json", args[1])
			}
		}
		log.Path, err = p.logPath(args[0])
		return err
	}, show: func() []string {
		if log.Path == "" {
			return []string{"off"}
		}
		return []string{words(log.Path, cmp.Or(when(log.JSON, "json"), "combined"))}
	}}
}

// A LogName tells one of a conf's log files from the others.
type LogName struct {
	Directive string
	Server    string // empty for the unnamed server's, and for a log that is no server's
}

// The directives that name a log file.
const (
	ErrorLogDirective  = "error_log"
	AccessLogDirective = "access_log"
)

// A LogFile is a log that the conf turns on. The empty path is stderr.
type LogFile struct {
	LogName
	Path string
}

// LogFiles lists them all. Package resource opens, reopens and passes on whatever is listed here.
func (c *Config) LogFiles() []LogFile {
	files := []LogFile{{LogName{Directive: ErrorLogDirective}, c.ErrorLog.Path}}
	for _, s := range c.Servers {
		if s.AccessLog.Path != "" {
			files = append(files, LogFile{LogName{AccessLogDirective, s.Name}, s.AccessLog.Path})
		}
	}
	return files
}
