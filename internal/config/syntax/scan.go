package syntax

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// End is what closes a statement.
type End rune

const (
	Semicolon End = ';'
	Open      End = '{'
	Close     End = '}' // such a statement has no words
	EOF       End = -1  // nor has this
)

// maxWords bounds a statement, and so the memory that one can take.
const maxWords = 64

// Statement is a directive's name and arguments, or the end of a block or file.
type Statement struct {
	Words []Word
	End   End
	Line  int
}

// Error is a fault in the text. It never quotes an argument, which may be a secret.
type Error struct {
	Line  int
	Cause string
}

func (e *Error) Error() string { return e.Cause }

// Scanner yields statements one at a time, so that its caller can refuse a
// block of another language (Lua) by name before any of its text is read.
type Scanner struct {
	rest string
	line int
}

// NewScanner returns a scanner over text from [Decode].
func NewScanner(text string) *Scanner { return &Scanner{rest: text, line: 1} }

// Next returns the next statement.
func (s *Scanner) Next() (Statement, *Error) {
	var st Statement
	for {
		if err := s.skipBlanks(); err != nil {
			return st, err
		}
		if len(st.Words) == 0 {
			st.Line = s.line
		}
		st.End = End(s.peek())
		switch st.End {
		case Semicolon, Open:
			if len(st.Words) == 0 {
				return st, s.errorf("unexpected %q", string(st.End))
			}
			s.advance()
			return st, nil
		case Close, EOF:
			if len(st.Words) > 0 {
				return st, &Error{st.Words[len(st.Words)-1].Line, `missing ";" at the end of the directive`}
			}
			s.advance()
			return st, nil
		}
		if len(st.Words) == maxWords {
			return st, &Error{st.Line, fmt.Sprintf(`more than %d words without a ";"`, maxWords)}
		}
		word, err := s.word()
		if err != nil {
			return st, err
		}
		st.Words = append(st.Words, word)
	}
}

func (s *Scanner) skipBlanks() *Error {
	for {
		switch r := s.peek(); {
		case r == '#':
			end := strings.IndexByte(s.rest, '\n')
			if end < 0 {
				end = len(s.rest)
			}
			// An editor may show these as line ends, and what follows as a live directive.
			if i := strings.IndexAny(s.rest[:end], "\u0085\u2028\u2029"); i >= 0 && utf8.ValidString(s.rest[:end]) {
				s.rest = s.rest[i:]
				return s.errorf("%U in a comment does not end it: use an ordinary line end", s.peek())
			}
			s.rest = s.rest[end:]
		case unicode.IsSpace(r), r == '\ufeff': // joining files leaves marks in the middle
			s.advance()
		default:
			return nil
		}
	}
}

func (s *Scanner) word() (Word, *Error) {
	w := Word{Line: s.line}
	var quote rune
	switch r := s.peek(); r {
	case '"', '\'':
		quote, w.quoted = r, true
		s.advance()
	case '“', '”', '„', '‘', '’', '«':
		return w, s.errorf(`typographic quote %c: use " or '`, r)
	}

	var text strings.Builder
	for {
		r := s.peek()
		if w.quoted && r == rune(EOF) {
			return w, &Error{w.Line, "the quote that opens here is never closed"}
		}
		if w.quoted && r == quote || !w.quoted && endsWord(r) {
			break
		}
		if err := s.checkRune(w.quoted); err != nil {
			return w, err
		}
		switch {
		case strings.HasPrefix(s.rest, "${"):
			v, err := s.variable()
			if err != nil {
				return w, err
			}
			w.parts = append(w.parts, part{text: text.String()}, v)
			text.Reset()
		case r == '\\':
			s.advance()
			if escaped, ok := escapes[s.peek()]; ok {
				r, w.escaped = escaped, true
				s.advance()
			}
			text.WriteRune(r)
		default:
			s.advance()
			text.WriteRune(r)
		}
	}
	w.parts = append(w.parts, part{text: text.String()})

	if w.quoted {
		s.advance()
		if !endsWord(s.peek()) {
			return w, &Error{w.Line, "text follows the closing quote: is a quote or a space missing?"}
		}
	}
	return w, nil
}

// As in nginx, a backslash before any other character stands for itself.
var escapes = map[rune]rune{'"': '"', '\'': '\'', '\\': '\\', '$': '$', 'n': '\n', 'r': '\r', 't': '\t'}

func endsWord(r rune) bool {
	return r == rune(EOF) || r == ';' || r == '{' || r == '}' || unicode.IsSpace(r)
}

// variable reads ${NAME} or ${NAME:-default}.
func (s *Scanner) variable() (part, *Error) {
	start := s.rest
	for s.peek() != '}' {
		if r := s.peek(); r == '\n' || r == rune(EOF) {
			return part{}, s.errorf(`"${" has no "}" on its line; write \${ for the characters themselves`)
		}
		if err := s.checkRune(true); err != nil {
			return part{}, err
		}
		s.advance()
	}
	body := start[len("${") : len(start)-len(s.rest)]
	s.advance()

	name, fallback, optional := strings.Cut(body, ":-")
	if !isVariableName(name) || strings.Contains(fallback, "${") {
		return part{}, s.errorf("malformed variable: write ${NAME} or ${NAME:-default}, with no variable in the default")
	}
	return part{variable: name, text: fallback, optional: optional}, nil
}

// checkRune refuses a next character that the writer cannot have meant or cannot see.
func (s *Scanner) checkRune(quoted bool) *Error {
	switch r, size := utf8.DecodeRuneInString(s.rest); {
	case r == utf8.RuneError && size == 1:
		return s.errorf("byte 0x%02X is not UTF-8: only comments may be in a legacy code page, so save the file as UTF-8", s.rest[0])
	case r == utf8.RuneError:
		return s.errorf("%U marks a character lost when the file was converted, or half a character of UTF-16: type it again, and save the file as UTF-8", r)
	case r == 0:
		return s.errorf("NUL byte: the file is not text, or is in UTF-32, or has UTF-16 with no byte-order mark: save it as UTF-8")
	case unicode.IsControl(r) && r != '\n' && r != '\t':
		return s.errorf("control character %U", r)
	case !quoted && unicode.Is(unicode.Cf, r):
		return s.errorf("invisible character %U: delete it", r)
	}
	return nil
}

func (s *Scanner) peek() rune {
	if s.rest == "" {
		return rune(EOF)
	}
	r, _ := utf8.DecodeRuneInString(s.rest)
	return r
}

func (s *Scanner) advance() {
	r, size := utf8.DecodeRuneInString(s.rest)
	if r == '\n' {
		s.line++
	}
	s.rest = s.rest[size:]
}

func (s *Scanner) errorf(format string, args ...any) *Error {
	return &Error{s.line, fmt.Sprintf(format, args...)}
}
