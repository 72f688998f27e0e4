package msf

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"strings"
)

const maxNamespaceFields = 32

// namespaceOf returns a track's namespace in a form for comparing. Before draft -02 it could be
// written like a path, with a slash at either end.
func (r *Reader) namespaceOf(t *Track) string {
	return strings.TrimSuffix(strings.TrimPrefix(cmp.Or(t.Namespace, r.inherited), "/"), "/")
}

// checkNames finds the faults in a track's names for which draft -02 refuses a catalog
// (5.2.2, 11.2.1).
func (r *Reader) checkNames(fields []member) error {
	if r.catalog.Format < Draft02 {
		return nil
	}
	for _, m := range fields {
		isNamespace := m.key == "namespace" || m.key == "parentnamespace"
		if !isNamespace && m.key != "name" && m.key != "parentname" && m.key != "depends" {
			continue
		}
		value, err := r.substitute(m.value)
		switch {
		case err != nil: // it is already the track's own error
		case hasLoneSurrogate(value):
			return fmt.Errorf("the %s %.100s has half of a surrogate pair, which UTF-8 cannot hold", m.name, value)
		case isNamespace && (value[0] != '"' || !validNamespace(scalar(value))):
			return fmt.Errorf("the %s %.100s is not a string of 1 to %d fields between slashes, none of them empty",
				m.name, value, maxNamespaceFields)
		}
	}
	return nil
}

func validNamespace(text string) bool {
	return strings.Count(text, "/") < maxNamespaceFields && !strings.Contains("/"+text+"/", "//")
}

var (
	pairOrShortEscape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|\\[^u]`)
	surrogate         = regexp.MustCompile(`(?i)\\ud[89a-f]`)
)

// hasLoneSurrogate looks at JSON text, since decoding would silently put U+FFFD in its place.
func hasLoneSurrogate(value []byte) bool {
	return bytes.Contains(value, []byte(`\u`)) && surrogate.Match(pairOrShortEscape.ReplaceAll(value, nil))
}
