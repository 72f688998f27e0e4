package msf

import (
	"bytes"
	"fmt"
	"regexp"
)

var (
	reference     = regexp.MustCompile(`%[A-Za-z0-9_-]+%`)
	variableValue = regexp.MustCompile(`^[A-Za-z0-9_@-]*$`)
)

// substitute replaces the variable references in a JSON value (5.5). The rule
// on characters is what makes it safe to do so in the JSON text. A reference to
// a variable that has no value stays as it is.
func substitute(value []byte, variables map[string]string) (out []byte, err error) {
	if bytes.IndexByte(value, '%') < 0 {
		return value, nil
	}
	size := len(value)
	out = reference.ReplaceAllFunc(value, func(match []byte) []byte {
		name := string(match[1 : len(match)-1])
		replacement, known := variables[name]
		if known && err == nil && !variableValue.MatchString(replacement) {
			err = fmt.Errorf("the value of the variable %q may hold only letters, digits, -, _ and @", name)
		}
		if !known || err != nil {
			return match
		}
		if size += len(replacement) - len(match); size > MaxDocumentSize {
			err = errExpanded
		}
		return []byte(replacement)
	})
	return out, err
}
