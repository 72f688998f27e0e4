package media

import (
	"encoding/json"

	"gstlocmaf/codec/msf"
)

// fieldProtections is a buffer in the caps of a protected track. It has entries of CMSF's
// contentProtections as JSON, so that they get from one catalog to the next.
const fieldProtections = "content-protections"

// WithProtections returns the caps with some entries, if there are any.
func (c Caps) WithProtections(entries []msf.ContentProtection) Caps {
	if len(entries) == 0 {
		return c
	}
	text, _ := json.Marshal(entries) // they are only strings
	return c.With(fieldProtections, text)
}

// Protections returns the entries in the caps.
func (c Caps) Protections() (entries []msf.ContentProtection) {
	_ = json.Unmarshal(c.Buffer(fieldProtections), &entries) // the header repeats what decryption needs
	return entries
}
