package gstx

// What an element tells the application: errors, warnings and infos on the bus, and its log.

/*
#include "shim.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"path"
	"runtime"
	"strings"

	"gstlocmaf/internal/task"
)

// Cause is the domain and code of an error message.
type Cause int

// The causes.
const (
	StreamError Cause = iota
	SettingsError
	ConnectionError
	AuthorizationError
)

// Fail posts an error message.
func (e *Element) Fail(cause Cause, err error) {
	domain, code := C.gst_resource_error_quark(), C.gint(C.GST_RESOURCE_ERROR_FAILED)
	debug := ""
	switch p, panicked := errors.AsType[*task.Panic](err); {
	case panicked:
		domain, code = C.gst_library_error_quark(), C.GST_LIBRARY_ERROR_FAILED
		debug = string(p.Stack)
	case cause == StreamError:
		domain, code = C.gst_stream_error_quark(), C.GST_STREAM_ERROR_FORMAT
	case cause == SettingsError:
		code = C.GST_RESOURCE_ERROR_SETTINGS
	case cause == AuthorizationError:
		code = C.GST_RESOURCE_ERROR_NOT_AUTHORIZED
	case cause == ConnectionError:
		code = C.GST_RESOURCE_ERROR_OPEN_READ_WRITE
	}
	e.post(C.GST_MESSAGE_ERROR, domain, code, err.Error(), debug)
}

// Warn posts a warning message.
func (e *Element) Warn(err error) {
	e.post(C.GST_MESSAGE_WARNING, C.gst_stream_error_quark(), C.GST_STREAM_ERROR_FAILED, err.Error(), "")
}

// Inform posts an info message. gst-launch-1.0 prints only its debug text, so
// that says the same.
func (e *Element) Inform(text string) {
	e.post(C.GST_MESSAGE_INFO, C.gst_resource_error_quark(), C.GST_RESOURCE_ERROR_FAILED, text, text)
}

var messageLevels = map[C.GstMessageType]C.GstDebugLevel{
	C.GST_MESSAGE_ERROR: C.GST_LEVEL_ERROR, C.GST_MESSAGE_WARNING: C.GST_LEVEL_WARNING, C.GST_MESSAGE_INFO: C.GST_LEVEL_INFO,
}

// post logs the message too, and gives both their place in the source, as GST_ELEMENT_ERROR does.
func (e *Element) post(kind C.GstMessageType, domain C.GQuark, code C.gint, text, debug string) {
	cText, cDebug := C.CString(text), C.CString(debug)
	file, function, line := callerPlace()
	defer free(cText, cDebug, file, function)
	C.gstx_log(e.class.category, messageLevels[kind], file, function, line, C.gpointer(e.pointer), cText)
	C.gstx_post(e.native(), kind, domain, code, cText, cDebug, file, function, line)
}

// Debugging reports whether the element's category logs at debug level.
func (e *Element) Debugging() bool { return e.class.category.threshold >= C.GST_LEVEL_DEBUG }

// Debugf logs at debug level.
func (e *Element) Debugf(format string, args ...any) { e.log(C.GST_LEVEL_DEBUG, format, args) }

// Infof logs at info level.
func (e *Element) Infof(format string, args ...any) { e.log(C.GST_LEVEL_INFO, format, args) }

func (e *Element) log(level C.GstDebugLevel, format string, args []any) {
	if e.class.category.threshold < C.gint(level) {
		return
	}
	text := C.CString(fmt.Sprintf(format, args...))
	file, function, line := callerPlace()
	defer free(text, file, function)
	C.gstx_log(e.class.category, level, file, function, line, C.gpointer(e.pointer), text)
}

// callerPlace returns where the method that called post or log, such as Warn or Debugf, was
// itself called. It passes over functions of that same name, which only hand a line on.
func callerPlace() (file, function *C.char, line C.gint) {
	var callers [8]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers[:])])
	method, more := frames.Next()
	frame := method
	for more && strings.EqualFold(path.Ext(frame.Function), path.Ext(method.Function)) {
		frame, more = frames.Next()
	}
	return C.CString(frame.File), C.CString(path.Base(frame.Function)), C.gint(frame.Line)
}
