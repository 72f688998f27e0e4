package codecs

// Frames that are neither video nor audio. Their codec strings are our own.

import (
	"cmp"

	"gstlocmaf/internal/media"
)

var klv = &Codec{
	Name: "KLV", Kind: media.KindData, Role: "metadata", In: InLOC, strings: []string{"klv"},
	input: media.NewCaps("meta/x-klv", "parsed", true), output: media.NewCaps("meta/x-klv", "parsed", true),

	readCaps: named("klv"),
}

var textCaps = media.NewCaps("text/x-raw", "format", media.List{"utf8", "pango-markup"})

var text = &Codec{
	Name: "Text", Kind: media.KindData, Role: "subtitle", In: InLOC, strings: []string{"text"},
	input: textCaps, output: textCaps,

	readCaps: func(caps media.Caps, f *media.Format) error {
		f.Codec = "text." + cmp.Or(caps.Text("format"), "utf8")
		return nil
	},
	writeCaps: func(caps media.Caps, f *media.Format) media.Caps {
		if f.Codec == "text.pango-markup" {
			return caps.With("format", "pango-markup")
		}
		return caps.With("format", "utf8")
	},
}
