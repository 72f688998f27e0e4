// Package soak holds the long broadcast that scripts/soak runs. Its test needs
// the build tag soak, which keeps it out of ordinary runs.
package soak
