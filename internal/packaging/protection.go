package packaging

// What the catalog says of a protected track: CMSF's contentProtections.

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/protect"
)

// systemIDs are those that have a name in drm-systems.
var systemIDs = map[string]string{
	"widevine":  "edef8ba9-79d6-4ace-a3c8-27dcd51d21ed",
	"playready": "9a04f079-9840-4286-ab92-e65be0885f95",
	"fairplay":  "94ce86fb-07ff-4f43-adb8-93d2fa968ca2",
	"clearkey":  protect.ClearKey.UUID(),
}

// ParseDRMSystems reads the structures of the property drm-systems.
func ParseDRMSystems(structures []media.Caps) (systems []msf.DRMSystem, err error) {
	for i, s := range structures {
		system, err := parseDRMSystem(s)
		if slices.ContainsFunc(systems, func(other msf.DRMSystem) bool { return other.SystemID == system.SystemID }) {
			err = cmp.Or(err, errors.New("an earlier one is for the same system; give each system once"))
		}
		if err != nil {
			return nil, fmt.Errorf("item %d of drm-systems cannot be used: %w", i+1, err)
		}
		systems = append(systems, system)
	}
	return systems, nil
}

func parseDRMSystem(s media.Caps) (system msf.DRMSystem, err error) {
	if s.Type == "" {
		return system, errors.New(`it is not a structure; put each value in quotes, as in <[widevine,license-url="https://example.com/?a=b"]>`)
	}
	// A structure's name must begin with a letter, which a UUID may not.
	id, isKnown := protect.ParseID(cmp.Or(systemIDs[strings.ToLower(s.Type)], s.Type))
	if !isKnown {
		return system, fmt.Errorf("it is named %q; make it a structure named widevine, playready, fairplay, clearkey, "+
			"or urn:uuid: and a system ID", s.Type)
	}
	system.SystemID = id.UUID()
	var license, certificate, authorization msf.Service
	fields := map[string]*string{
		"license-url": &license.URL, "license-type": &license.Type, "certificate-url": &certificate.URL, "certificate-type": &certificate.Type,
		"authorization-url": &authorization.URL, "authorization-type": &authorization.Type, "pssh": &system.PSSH, "robustness": &system.Robustness,
	}
	for _, f := range s.Fields {
		if fields[f.Name] == nil {
			return system, fmt.Errorf("it has the field %q; these are known: %s", f.Name, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
		}
		switch value := f.Value.(type) {
		case string, int: // gst-launch-1.0 takes PlayReady's robustness for a number
			*fields[f.Name] = fmt.Sprint(value)
		default:
			return system, fmt.Errorf("its %s is not a string; write (string) before it", f.Name)
		}
	}
	var errs [4]error
	system.LaURL, errs[0] = service("license", license)
	system.CertURL, errs[1] = service("certificate", certificate)
	system.AuthzURL, errs[2] = service("authorization", authorization)
	system.PSSH, errs[3] = psshOf(id, system.PSSH)
	return system, cmp.Or(errs[:]...)
}

// service returns nil for one that is not given.
func service(name string, s msf.Service) (*msf.Service, error) {
	if s == (msf.Service{}) {
		return nil, nil
	}
	if _, err := url.Parse(s.URL); err != nil || s.URL == "" {
		return nil, fmt.Errorf("its %s-url is missing, or is not a URL", name)
	}
	return &s, nil
}

// psshOf returns a system's box in the base64 that players take.
func psshOf(system protect.ID, text string) (string, error) {
	boxes, err := protect.ParsePSSH(text)
	if err != nil {
		return "", fmt.Errorf("its pssh is malformed: %w", err)
	}
	for _, body := range box.All(boxes) {
		if id, _ := protect.SystemOf(body); id != system {
			return "", fmt.Errorf("its pssh is for another system, %s", id.UUID())
		}
	}
	return base64.StdEncoding.EncodeToString(boxes), nil
}

// protections is a track's entries.
type protections []msf.ContentProtection

// update adds an entry, or with the fields that it has, overrides those of the same system.
func (p *protections) update(e msf.ContentProtection) {
	isNew := true
	for i := range *p {
		old := &(*p)[i]
		to, from := &old.DRMSystem, e.DRMSystem
		if !strings.EqualFold(to.SystemID, from.SystemID) {
			continue
		}
		isNew = false
		if e.DefaultKID != nil {
			old.DefaultKID = e.DefaultKID
		}
		to.LaURL, to.CertURL, to.AuthzURL = cmp.Or(from.LaURL, to.LaURL), cmp.Or(from.CertURL, to.CertURL), cmp.Or(from.AuthzURL, to.AuthzURL)
		to.PSSH, to.Robustness = cmp.Or(from.PSSH, to.PSSH), cmp.Or(from.Robustness, to.Robustness)
	}
	if isNew {
		*p = append(*p, e)
	}
}

// protectionsOf returns the entries for a protected header. Each of these overrides those before it:
// its pssh boxes, what the caps say, license-url, and drm-systems.
func protectionsOf(h *cmaf.Header, inCaps []msf.ContentProtection, s *Settings) protections {
	var all protections
	for _, pssh := range h.Describe().PSSH {
		_, body, _ := box.Next(pssh)
		if id, _ := protect.SystemOf(body); id != (protect.ID{}) {
			all = append(all, msf.ContentProtection{DRMSystem: msf.DRMSystem{SystemID: id.UUID(), PSSH: base64.StdEncoding.EncodeToString(pssh)}})
		}
	}
	// Entries from another catalog are whole, and stay as they are, even if a system has several.
	isWhole := func(e msf.ContentProtection) bool { return e.RefID != "" }
	if slices.ContainsFunc(inCaps, isWhole) {
		all = slices.Clone(inCaps)
	} else {
		for _, e := range inCaps {
			all.update(e)
		}
	}
	if len(s.DRMSystems) > 0 && !slices.ContainsFunc(s.DRMSystems, isClearKey) {
		// locmafpay writes ClearKey's box for want of any other, and a player must not choose that with no server for it.
		all = slices.DeleteFunc(all, func(e msf.ContentProtection) bool { return isClearKey(e.DRMSystem) && e.DRMSystem.LaURL == nil })
	}
	var license *msf.Service
	if s.LicenseURL != "" {
		license = &msf.Service{URL: s.LicenseURL}
	}
	if license != nil && len(all)+len(s.DRMSystems) == 0 {
		all = protections{{DRMSystem: msf.DRMSystem{SystemID: protect.ClearKey.UUID()}}}
	}
	for i := range all {
		all[i].DRMSystem.LaURL = cmp.Or(license, all[i].DRMSystem.LaURL)
	}
	for _, system := range s.DRMSystems {
		system.LaURL = cmp.Or(system.LaURL, license)
		all.update(msf.ContentProtection{DRMSystem: system})
	}
	var kid protect.ID // zeros leave it to sample groups
	if ids := protect.DefaultKeyIDs(h); ids != nil {
		kid = ids[0]
	}
	for i := range all {
		e := &all[i]
		e.RefID, e.Scheme = fmt.Sprintf("%d-%d", s.Index, i), h.Scheme
		if e.DefaultKID == nil {
			e.DefaultKID = []string{kid.UUID()}
		}
		if isClearKey(e.DRMSystem) && e.DRMSystem.PSSH == "" && kid != (protect.ID{}) {
			e.DRMSystem.PSSH = base64.StdEncoding.EncodeToString(protect.ClearKeyPSSH(kid))
		}
	}
	return all
}

func isClearKey(s msf.DRMSystem) bool { return strings.EqualFold(s.SystemID, protect.ClearKey.UUID()) }
