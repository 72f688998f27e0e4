package msf

import (
	"bytes"
	"fmt"
	"regexp"
)

var (
	reference     = regexp.MustCompile(`%[A-Za-z0-9_-]+%`)
	variableValue = regexp.MustCompile(`^[A-Za-z0-9_@-]*$`)
	// Draft -02 allows what a token needs too.
	variableValue02 = regexp.MustCompile(`^[A-Za-z0-9_@+/=.-]*$`)
)

// substitute replaces the variable references in a JSON value (5.5). The rule
// on characters is what makes it safe to do so in the JSON text. A reference to
// a variable that has no value stays as it is.
func (r *Reader) substitute(value []byte) (out []byte, err error) {
	if bytes.IndexByte(value, '%') < 0 {
		return value, nil
	}
	allowed, punctuation := variableValue, "-, _ and @"
	if r.catalog.Format >= Draft02 {
		allowed, punctuation = variableValue02, "-, _, @, +, /, = and a period"
	}
	size := len(value)
	out = reference.ReplaceAllFunc(value, func(match []byte) []byte {
		name := string(match[1 : len(match)-1])
		replacement, known := r.Variables[name]
		if known && err == nil && !allowed.MatchString(replacement) {
			err = fmt.Errorf("the value of the variable %q may hold only letters, digits, %s", name, punctuation)
		}
		if !known || err != nil {
			return match
		}
		size += len(replacement) - len(match)
		if size > MaxDocumentSize {
			err = errExpanded
		}
		return []byte(replacement)
	})
	return out, err
}
