// Package version gives the project's version. meson reads the same file.
package version

import (
	_ "embed"
	"strings"
)

//go:embed VERSION
var file string

// String returns the version, such as "1.2.3".
func String() string { return strings.TrimSpace(file) }
