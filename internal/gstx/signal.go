package gstx

/*
#include "shim.h"
*/
import "C"

import "strings"

// Signal is a GObject signal whose arguments are strings, three at most.
type Signal struct {
	Name      string
	Arguments int
	// Asks says that a handler returns a boolean, and that any one can say no.
	Asks bool
}

func (s Signal) install(klass C.gpointer) {
	name := C.CString(s.Name)
	defer free(name)
	C.gstx_add_signal(klass, name, C.guint(s.Arguments), boolean(s.Asks))
}

// HasHandler reports whether the application has connected to the signal.
func (s Signal) HasHandler(e *Element) bool {
	name := C.CString(s.Name)
	defer free(name)
	return C.gstx_has_handler(e.native(), name) != 0
}

// Emit calls the handlers. It is false if one says no, or if the element stops before they have answered.
func (s Signal) Emit(e *Element, arguments ...string) bool {
	var agreed bool
	return e.RunHandlers(&e.Object, func() { agreed = s.emit(e, arguments) }) && agreed
}

func (s Signal) emit(e *Element, arguments []string) bool {
	name := C.CString(s.Name)
	defer free(name)
	texts := make([]*C.char, s.Arguments+1)
	for i := range s.Arguments {
		texts[i] = C.CString(ValidText(arguments[i]))
	}
	defer free(texts...)
	return C.gstx_emit(e.native(), name, &texts[0], boolean(s.Asks)) != 0
}

// ValidText makes a peer's text fit for GLib, which wants UTF-8 with no NUL.
func ValidText(text string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(text, "?"), "\x00", "?")
}
