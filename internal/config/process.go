package config

import (
	"fmt"
	"strconv"
)

const maxWorkers = 1024

func (p *parser) workerProcesses() value {
	field := &p.config.WorkerProcesses
	return one(func(arg string) (err error) {
		if arg == "auto" {
			*field = max(1, min(p.src.CPUs, maxWorkers))
			p.config.WorkersReason = p.src.CPUsReason
			return nil
		}
		p.config.WorkersReason = ""
		if *field, err = parseNumber(arg, 1, maxWorkers); err != nil {
			return fmt.Errorf("%w, nor auto", err)
		}
		return nil
	}, func() string { return strconv.Itoa(*field) })
}

func (p *parser) user() value {
	c := p.config
	return value{min: 1, max: 2, set: func(args []string) error {
		for _, name := range args {
			if err := checkName(name); err != nil {
				return err
			}
		}
		c.User = args[0]
		if len(args) == 2 {
			c.Group = args[1]
		}
		return nil
	}, show: func() []string {
		if c.User == "" {
			return nil
		}
		return []string{words(c.User, c.Group)}
	}}
}
