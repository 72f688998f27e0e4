// Package elements registers the plugin's elements: locmafpay, locmafdepay,
// moqsink and moqsrc.
//
// A Go program calls Register instead of loading libgstlocmaf.so, which would
// bring a second Go runtime into the process.
package elements

import (
	"errors"
	"sync"
	"unsafe"

	"github.com/go-gst/go-gst/gst"

	"gstlocmaf/elements/locmafdepay"
	"gstlocmaf/elements/locmafpay"
	"gstlocmaf/elements/moqsink"
	"gstlocmaf/elements/moqsrc"
	"gstlocmaf/internal/version"
)

var metadata = gst.PluginMetadata{
	MajorVersion: gst.VersionMajor,
	MinorVersion: 20,           // the oldest that will load it
	Name:         "locmaf\x00", // go-gst passes this one to C as it is
	Description:  "LOCMAF and Media over QUIC",
	Version:      version.String(),
	// The source is MIT, but go-gst and go-glib are linked in.
	License:     gst.LicenseLGPL,
	Source:      "gst-locmaf",
	Package:     "gst-locmaf",
	Origin:      "gst-locmaf",
	ReleaseDate: "2026-12-21",
	Init: func(plugin *gst.Plugin) bool {
		return locmafpay.Register(plugin) && locmafdepay.Register(plugin) && moqsink.Register(plugin) && moqsrc.Register(plugin)
	},
}

var register = sync.OnceValue(func() error {
	if !gst.RegisterPlugin(&metadata, metadata.Init) {
		return errors.New("cannot register the locmaf plugin; call gst.Init first")
	}
	return nil
})

// Register adds the elements to GStreamer's registry, after gst.Init. Further
// calls do nothing.
func Register() error { return register() }

// Descriptor returns the GstPluginDesc that the shared library exports.
func Descriptor() unsafe.Pointer { return metadata.Export() }
