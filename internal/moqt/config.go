package moqt

import (
	"fmt"

	"gstlocmaf/internal/moqt/draft16"
	"gstlocmaf/internal/moqt/draft18"
	"gstlocmaf/internal/moqt/draft22"
	"gstlocmaf/internal/moqt/wire"
)

// dialects are the drafts that a wire.Dialect describes, by ALPN.
var dialects = map[string]*wire.Dialect{"moqt-22": draft22.Dialect, "moqt-18": draft18.Dialect, "moqt-16": draft16.Dialect}

// ALPN11 serves every draft before 15.
const ALPN11 = "moq-00"

// ALPN returns the protocol of a draft, if it is one that a Session speaks.
func ALPN(draft int) (alpn string, ok bool) {
	if draft == 11 {
		return ALPN11, true
	}
	alpn = fmt.Sprint("moqt-", draft)
	return alpn, dialects[alpn] != nil
}

// Config holds the settings of a session.
type Config struct {
	Authority, Path string // that a caller asks for
	Token           string // that a caller sends
	TokenType       byte   // 0 for a type that both ends have agreed on
	// MaxObjectSize is asked for each stream, since a listener's session may begin before its owner is known.
	MaxObjectSize func() int
	// Admit judges the SETUP of a listener's caller, and returns a *wire.SessionError to refuse it.
	Admit func(path string, token []byte) error
	// Replaces, if set, is the ID of the caller's session that this one is to take over from.
	Replaces string
	// Fail is told of a panic.
	Fail func(error)
	// Redirect is the one that led a caller to this address, if any.
	Redirect *Redirect
}
