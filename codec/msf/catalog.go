// Package msf implements the MOQT Streaming Format: catalogs, timelines and
// URLs. It reads and writes the text of March 2026, whose section numbers are
// cited here, and drafts -01 and -02. It has no lock: a [Reader] follows one
// catalog track, from one goroutine at a time.
package msf

import (
	"encoding/json"
	"slices"
	"strings"
)

// CatalogTrack is the name of the track that carries the catalog.
const CatalogTrack = "catalog"

// Format is one of the forms of the catalog.
type Format int

// The forms. Draft00 is the text of March 2026.
const (
	Draft00 Format = iota
	Draft01
	Draft02
)

// The packagings that this module knows.
const (
	PackagingLOC           = "loc"
	PackagingCMAF          = "cmaf"
	PackagingLOCMAF        = "locmaf"
	PackagingMediaTimeline = "mediatimeline"
	PackagingEventTimeline = "eventtimeline"
)

// Catalog is a complete catalog, with every delta applied.
type Catalog struct {
	Format             Format
	GeneratedAt        int64 // milliseconds since 1970, or 0
	IsComplete         bool
	Tracks             []Track
	ContentProtections []ContentProtection
	// Custom holds the root fields that are not above.
	Custom map[string]json.RawMessage
}

// Track is a track object (5.3). Absent fields are zero or nil.
type Track struct {
	Name          string `json:"name"`
	Namespace     string `json:"namespace,omitempty"`
	Packaging     string `json:"packaging"`
	LocmafVersion string `json:"locmafVersion,omitempty"`
	EventType     string `json:"eventType,omitempty"`
	IsLive        bool   `json:"isLive"`
	TargetLatency int64  `json:"targetLatency,omitempty"`
	TrackDuration int64  `json:"trackDuration,omitempty"`

	Role        string    `json:"role,omitempty"`
	Label       string    `json:"label,omitempty"`
	Lang        string    `json:"lang,omitempty"`
	RenderGroup *int      `json:"renderGroup,omitempty"`
	AltGroup    *int      `json:"altGroup,omitempty"`
	Depends     []string  `json:"depends,omitempty"`
	TemporalID  *int      `json:"temporalId,omitempty"`
	SpatialID   *int      `json:"spatialId,omitempty"`
	Template    *Template `json:"template,omitempty"`

	Codec         string  `json:"codec,omitempty"`
	MimeType      string  `json:"mimeType,omitempty"`
	Timescale     int64   `json:"timescale,omitempty"`
	Bitrate       int64   `json:"bitrate,omitempty"`
	Framerate     float64 `json:"framerate,omitempty"`
	Width         int     `json:"width,omitempty"`
	Height        int     `json:"height,omitempty"`
	DisplayWidth  int     `json:"displayWidth,omitempty"`
	DisplayHeight int     `json:"displayHeight,omitempty"`
	Samplerate    int     `json:"samplerate,omitempty"`
	ChannelConfig string  `json:"channelConfig,omitempty"`

	EncryptionScheme string `json:"encryptionScheme,omitempty"`
	CipherSuite      string `json:"cipherSuite,omitempty"`
	KeyID            string `json:"keyId,omitempty"`
	TrackBaseKey     []byte `json:"trackBaseKey,omitempty"`

	ContentProtectionRefIDs []string `json:"contentProtectionRefIDs,omitempty"`

	// DependsOnGroups are the render groups that draft -02 allows among Depends.
	DependsOnGroups []int `json:"-"`
	// InitData is given inline or through initRef, as the format demands. It is nil if the
	// catalog says that it comes in a property.
	InitData []byte `json:"initData,omitempty"`
	// Custom holds the fields that are not above.
	Custom map[string]json.RawMessage `json:"-"`
	// Err says why a track that was read cannot be used. The rest of its
	// catalog is still good.
	Err error `json:"-"`
}

// ContentProtection is an entry of CMSF's contentProtections.
type ContentProtection struct {
	RefID      string    `json:"refID"`
	DefaultKID []string  `json:"defaultKID,omitempty"`
	Scheme     string    `json:"scheme,omitempty"`
	DRMSystem  DRMSystem `json:"drmSystem"`
}

// DRMSystem describes one DRM system.
type DRMSystem struct {
	SystemID string   `json:"systemID"`
	LaURL    *Service `json:"laURL,omitempty"`
	PSSH     string   `json:"pssh,omitempty"` // a whole box, in base64

	CertURL    *Service `json:"certURL,omitempty"`
	AuthzURL   *Service `json:"authzURL,omitempty"`
	Robustness string   `json:"robustness,omitempty"`
}

// Service is a server that a DRM system uses.
type Service struct {
	URL  string `json:"url"`
	Type string `json:"type,omitempty"`
}

// CustomString returns a custom field's value, or "" unless it is a string.
func (t *Track) CustomString(name string) (value string) {
	_ = json.Unmarshal(t.Custom[name], &value)
	return value
}

// SetCustom sets a custom field to a string.
func (t *Track) SetCustom(name, value string) {
	if t.Custom == nil {
		t.Custom = map[string]json.RawMessage{}
	}
	t.Custom[name], _ = json.Marshal(value)
}

// FullNamespace returns the track's namespace, given that of its catalog. MSF
// writes a namespace as one string; we take slashes to separate its fields.
func (t *Track) FullNamespace(catalog []string) []string {
	if t.Namespace == "" || t.Namespace == strings.Join(catalog, "/") {
		return catalog
	}
	return slices.DeleteFunc(strings.Split(t.Namespace, "/"), func(field string) bool { return field == "" })
}

// Find returns the track with a name, or nil.
func (c *Catalog) Find(name string) *Track {
	if i := c.index(name, func(*Track) bool { return true }); i >= 0 {
		return &c.Tracks[i]
	}
	return nil
}

// index is slices.IndexFunc among the tracks with a name, without copying each.
func (c *Catalog) index(name string, matches func(*Track) bool) int {
	for i := range c.Tracks {
		if t := &c.Tracks[i]; t.Name == name && matches(t) {
			return i
		}
	}
	return -1
}
