package endpoint

// No part of a URL is ignored in silence.

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"gstlocmaf/codec/msf"
)

// CheckURL returns a warning for each part of a URL's text that will not do what it seems
// to, and an error for one that would seem to guard a listener. No value is repeated, since any may be a token.
func (c *Config) CheckURL(text string, isProperty func(name string) bool) (warnings []error, err error) {
	base, _, _ := strings.Cut(strings.TrimSpace(text), "#")
	u, err := url.Parse(base)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	if u.User != nil && c.Listen {
		return nil, errors.New("a listener does not check the user and password in uri, and would let anyone in; " +
			"take them out, and set auth-token at both ends")
	}
	if u.User != nil {
		warnings = append(warnings, errors.New("the user and password in uri are not sent, since MOQT has none; set auth-token instead"))
	}
	query := u.Query()
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if isProperty(strings.ReplaceAll(name, "_", "-")) {
			warnings = append(warnings, fmt.Errorf("?%s in uri sets no property, since a query is only for the peer; "+
				"write %[1]s=… after the element's name", name))
			delete(query, name)
		}
	}
	if len(query) > 0 && c.Listen {
		warnings = append(warnings, errors.New("a listener ignores the query in uri, and does not demand it of callers; "+
			"to keep them out, set auth-token or handle peer-connecting"))
	}
	return warnings, nil
}

// OtherParams returns the names of the parameters in a URL's fragment that have no effect on the connection.
func (c *Config) OtherParams(u *msf.URL) []string {
	taken := map[string]bool{"connection": true, "cert-hash": !c.Listen, "cat": c.TokenType != 0, "c4m": c.TokenType != 0}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(u.Params)), func(name string) bool { return taken[name] })
}

// checkPath returns a warning for a caller that has asked a listener for another path than its own.
func (c *Config) checkPath(asked string) error {
	own, _, _ := strings.Cut(c.Path, "?")
	own = strings.TrimSuffix(own, "/")
	leftToApplication := own == "" && c.ReadsPaths != nil && c.ReadsPaths()
	if strings.TrimSuffix(asked, "/") == own || leftToApplication {
		return nil
	}
	return fmt.Errorf("a caller has asked for the path %.100q, and is served although this listener's is %q; "+
		"a path chooses no broadcast, so name one after # in uri, or refuse such callers in peer-connecting", asked, own)
}
