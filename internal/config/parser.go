package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/prong/prong/internal/config/syntax"
)

// parser applies statements to a Config as it reads them. Blocks nest no deeper
// than the directive tables do, so only includes need a limit on depth.
type parser struct {
	src     *source
	config  *Config
	at      position // of the directive being applied
	reading []string // the chain of includes that leads to it

	secretAt position            // of the last directive whose arguments may be secret
	declared map[string]position // by kind and name, such as "zone x"
	checks   []func() error      // what can be judged only once all is read

	servers  []*serverBlock
	httpUses []use // those that servers inherit
}

// block is one pair of braces, or the top level.
type block struct {
	directives []directive
	seen       map[string]position
}

func build(src *source) (*Config, error) {
	c := &Config{Dir: src.dir(), PID: defaultPID(src), Vars: map[string]string{}}
	p := &parser{src: src, config: c, declared: map[string]position{}}
	if !src.Inline {
		c.Path = src.Path
	}
	for _, directives := range [][]directive{p.mainDirectives(), p.eventsDirectives(), p.httpOnlyDirectives()} {
		applyDefaults(directives)
	}

	data, err := src.read(src.Path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the conf: %w", err)
	}
	top := newBlock(p.mainDirectives())
	if err := p.file(src.Path, data, top); err != nil {
		return nil, err
	}
	// A failed save leaves an empty file, and reloading that would drop every zone.
	if len(top.seen) == 0 && !src.Inline {
		return nil, position{src.Path, 1}.errorf("the file holds no directive")
	}
	if err := p.finish(); err != nil {
		return nil, err
	}
	if src.Sandbox != nil {
		if err := src.Sandbox.confine(c, src.Path); err != nil {
			return nil, err
		}
	}
	if c.snapshot, err = json.Marshal(src); err != nil {
		return nil, fmt.Errorf("conf snapshot: %w", err)
	}
	return c, nil
}

func newBlock(directives []directive) *block {
	return &block{directives: directives, seen: map[string]position{}}
}

func (p *parser) file(path string, data []byte, b *block) error {
	p.reading = append(p.reading, path)
	defer func() { p.reading = p.reading[:len(p.reading)-1] }()

	text, err := syntax.Decode(data)
	if err != nil {
		return p.position(1).errorf("%w", err)
	}
	last, err := p.statements(syntax.NewScanner(text), b)
	if err == nil && last.End == syntax.Close {
		return p.position(last.Line).errorf(`unexpected "}"`)
	}
	return err
}

func (p *parser) position(line int) position {
	file := p.reading[len(p.reading)-1]
	if p.src.Inline && file == p.src.Path {
		file = "conf"
	}
	return position{file, line}
}

// statements reads up to the end of the block or the file, and returns that end.
func (p *parser) statements(s *syntax.Scanner, b *block) (syntax.Statement, error) {
	for {
		st, fault := s.Next()
		if fault != nil {
			return st, p.position(fault.Line).errorf("%w", fault)
		}
		if len(st.Words) == 0 {
			return st, nil
		}
		if err := p.statement(s, st, b); err != nil {
			if placed := new(lineError); !errors.As(err, &placed) {
				err = cmp.Or(p.missingSemicolon(st), p.position(st.Line).errorf("%w", err))
			}
			return st, err
		}
	}
}

func (p *parser) statement(s *syntax.Scanner, st syntax.Statement, b *block) error {
	p.at = p.position(st.Line)
	name := st.Words[0].String()
	d, ok := find(b.directives, name)
	if name == "include" {
		d, ok = p.include(b), true
	}
	if !ok {
		return p.unknown(name, b)
	}
	if n := len(st.Words) - 1; n < d.min || n > d.max || (st.End == syntax.Open) != (d.open != nil) {
		return fmt.Errorf("%s must be written as: %s", name, d.usage())
	}
	if first, ok := b.seen[name]; ok && !d.repeats {
		return fmt.Errorf("%s may appear only once, and is already at %s", name, first)
	}
	b.seen[name] = p.at
	if d.secret {
		p.secretAt = p.at
	}

	args := make([]string, len(st.Words)-1)
	for i, word := range st.Words[1:] {
		var err error
		if args[i], err = word.Expand(p.src.lookupEnv); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	if d.open != nil {
		return p.block(s, d, args)
	}
	err := d.set(args)
	if placed := new(lineError); err != nil && !errors.As(err, &placed) {
		return fmt.Errorf("%s: %w", name, err)
	}
	return err
}

func (p *parser) block(s *syntax.Scanner, d directive, args []string) error {
	opened := p.at
	directives, err := d.open(args)
	if err != nil {
		return fmt.Errorf("%s: %w", d.name, err)
	}
	last, err := p.statements(s, newBlock(directives))
	if err == nil && last.End == syntax.EOF {
		return opened.errorf(`the %s block that opens here has no "}"`, d.name)
	}
	return err
}

// include is the one directive that every block has.
func (p *parser) include(b *block) directive {
	return directive{name: "include", args: "PATH", repeats: true, value: one(func(pattern string) error {
		paths, err := p.src.includes(pattern)
		if err != nil {
			return err
		}
		for _, path := range paths {
			if slices.Contains(p.reading, path) {
				return fmt.Errorf("%s includes itself, in a loop", path)
			}
			if len(p.reading) > maxIncludeDepth {
				return fmt.Errorf("includes are nested more than %d deep", maxIncludeDepth)
			}
			data, err := p.src.read(path)
			if err != nil {
				return err
			}
			if err := p.file(path, data, b); err != nil {
				return err
			}
		}
		return nil
	}, nil)}
}

// declare claims a name, such as "zone" and "x", for the directive being applied.
func (p *parser) declare(kind, name string) error {
	if first, ok := p.declared[kind+" "+name]; ok {
		return fmt.Errorf("%s %q is already declared at %s", kind, name, first)
	}
	p.declared[kind+" "+name] = p.at
	return nil
}

// later runs check once the whole conf is read, and blames the directive being applied.
func (p *parser) later(check func() error) {
	at := p.at
	p.checks = append(p.checks, func() error {
		if err := check(); err != nil {
			return at.errorf("%w", err)
		}
		return nil
	})
}

func (p *parser) notice(text string) { p.noticeAt(p.at, text) }

func (p *parser) noticeAt(at position, text string) {
	p.config.Notices = append(p.config.Notices, fmt.Sprintf("%s: %s", at, text))
}

// newRule returns the error of a rule that a running master may lack, unless the conf is a snapshot.
// That one runs already, under a master that a reload or an upgrade must be able to take forward.
func (p *parser) newRule(broken error) error {
	if p.src.live {
		return broken
	}
	p.config.Waived = append(p.config.Waived, broken.Error())
	return nil
}

func (p *parser) finish() error {
	c := p.config
	if err := p.finishServers(); err != nil {
		return err
	}
	for _, check := range p.checks {
		if err := check(); err != nil {
			return err
		}
	}
	c.Zones = append(c.Zones, builtinZones...)
	if c.Cluster != nil {
		c.Zones = append(c.Zones, clusterZones...)
	}
	return nil
}
