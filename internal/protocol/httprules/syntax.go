package httprules

import (
	"errors"
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Members yields those of a header's list, which is split at the commas that are outside quotes.
func Members(list string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for list != "" {
			var member string
			if member, list, _ = cutMember(list); member != "" && !yield(member) {
				return
			}
		}
	}
}

// cutMember takes the first member off a list. One with a quote that is never closed takes all the rest.
func cutMember(list string) (member, rest string, isOpen bool) {
	for i := 0; i < len(list); i++ {
		switch {
		case list[i] == '\\' && isOpen:
			i++
		case list[i] == '"':
			isOpen = !isOpen
		case list[i] == ',' && !isOpen:
			return trim(list[:i]), list[i+1:], false
		}
	}
	return trim(list), "", isOpen
}

// entityTags yields those of a list. Unlike a quoted string, a tag has no escapes.
func entityTags(list string) iter.Seq[string] {
	return func(yield func(string) bool) {
		start, isOpen := 0, false
		for i := range len(list) {
			if isOpen = isOpen != (list[i] == '"'); list[i] == ',' && !isOpen {
				if !yield(trim(list[start:i])) {
					return
				}
				start = i + 1
			}
		}
		yield(trim(list[start:]))
	}
}

// isToken reports whether text can be the name of a header.
func isToken(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
	})
}

func trim(text string) string { return strings.Trim(text, " \t") }

// Longest is the most that a count of seconds can say, which is 68 years.
const Longest = (1<<31 - 1) * time.Second

// parseSeconds reads digits alone.
func parseSeconds(text string) (_ time.Duration, isValid bool) {
	n, err := strconv.ParseUint(text, 10, 31)
	if errors.Is(err, strconv.ErrRange) && strings.Trim(text, "0123456789") == "" {
		return Longest, true
	}
	if err != nil {
		return 0, false
	}
	return time.Duration(n) * time.Second, true
}

var dateLayouts = [...]string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC, "Mon Jan 02 15:04:05 2006"}

// parseDate reads the three forms of RFC 9110, section 5.6.7, in any case. http.ParseTime also takes
// other time zones and stray digits, and would make a lifetime of what must count as over.
func parseDate(text string) (_ time.Time, isValid bool) {
	const longest = len("Wednesday, 02-Jan-06 15:04:05 GMT")
	if text = trim(text); len(text) > longest || text == "" {
		return time.Time{}, false
	}
	afterWeekday := func(date string) string { return date[strings.IndexByte(date, ' ')+1:] }
	for _, layout := range dateLayouts {
		t, err := time.Parse(layout, strings.ToUpper(text))
		if err == nil && strings.EqualFold(afterWeekday(t.Format(layout)), afterWeekday(text)) {
			return t, true
		}
	}
	return time.Time{}, false
}
