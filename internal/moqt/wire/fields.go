package wire

import (
	"strings"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/kvp"
)

// Limits that the drafts set.
const (
	maxNamespaceFields = 32
	maxFullTrackName   = 4096
	maxReason          = 1024
	maxURI             = 8192
)

// Coder either reads or writes a message, so that each field is described once.
type Coder struct {
	dialect *Dialect
	writing bool
	inFill  bool // it codes the inside of FILL_PARAMETERS
	in      varint.Reader
	out     []byte
	err     error
}

// Field reads or writes one field of a message.
type Field func(*Coder, *Message)

func (c *Coder) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *Coder) uint(v *uint64) {
	if c.writing {
		c.out = c.dialect.Varint.Append(c.out, min(*v, c.dialect.Varint.Max()))
	} else {
		*v = c.in.Uint()
	}
}

func (c *Coder) byte(v *uint64) {
	if c.writing {
		c.out = append(c.out, byte(*v))
		return
	}
	b := c.in.Next(1)
	if len(b) == 1 {
		*v = uint64(b[0])
	}
}

func (c *Coder) text(s *string, what string, limit int) {
	if c.writing {
		c.out = c.dialect.Varint.AppendBytes(c.out, []byte(*s))
	} else {
		*s = string(c.in.Bytes())
	}
	if len(*s) > limit {
		c.fail(Violation("%s is over its limit", what))
	}
}

func (c *Coder) location(l *Location) {
	c.uint(&l.Group)
	c.uint(&l.Object)
}

// nested codes a length and, within it, whatever inner codes.
func (c *Coder) nested(inner func(*Coder)) {
	n := Coder{dialect: c.dialect, writing: c.writing}
	if c.writing {
		inner(&n)
		c.out = c.dialect.Varint.AppendBytes(c.out, n.out)
	} else {
		n.in = varint.Reader{Coding: c.in.Coding, Data: c.in.Bytes()}
		inner(&n)
		if n.err == nil && (n.in.Short || len(n.in.Data) > 0) {
			n.err = Violation("a parameter's length does not match its value")
		}
	}
	c.fail(n.err)
}

// namespace returns how many bytes are left for the track name.
func (c *Coder) namespace(n *Namespace) (left int) {
	count := uint64(len(*n))
	c.uint(&count)
	if count > maxNamespaceFields {
		c.fail(Violation("a namespace has %d fields, over the limit of %d", count, maxNamespaceFields))
		return 0
	}
	if !c.writing {
		*n = make(Namespace, count)
	}
	left = maxFullTrackName
	for i := range *n {
		c.text(&(*n)[i], "a namespace", left)
		if (*n)[i] == "" {
			c.fail(Violation("a namespace has an empty field"))
		}
		left -= len((*n)[i])
	}
	return left
}

// RequestID codes the Request ID.
func RequestID(c *Coder, m *Message) { c.uint(&m.RequestID) }

// ExistingID codes the Existing Request ID.
func ExistingID(c *Coder, m *Message) { c.uint(&m.ExistingID) }

// Alias codes the Track Alias.
func Alias(c *Coder, m *Message) { c.uint(&m.Alias) }

// Code codes an Error Code or Status Code.
func Code(c *Coder, m *Message) { c.uint(&m.Code) }

// Retry codes the Retry Interval.
func Retry(c *Coder, m *Message) { c.uint(&m.Retry) }

// Count codes a Stream Count or another plain number.
func Count(c *Coder, m *Message) { c.uint(&m.Count) }

// URI codes the New Session URI.
func URI(c *Coder, m *Message) { c.text(&m.URI, "a URI", maxURI) }

// TrackNamespace codes a namespace alone.
func TrackNamespace(c *Coder, m *Message) { c.namespace(&m.Track.Namespace) }

// FullTrackName codes a namespace and a track name.
func FullTrackName(c *Coder, m *Message) {
	left := c.namespace(&m.Track.Namespace)
	c.text(&m.Track.Name, "a full track name", left)
}

// Reason codes a Reason Phrase, which is cut to fit.
func Reason(c *Coder, m *Message) {
	if c.writing && len(m.Reason) > maxReason {
		m.Reason = strings.ToValidUTF8(m.Reason[:maxReason], "")
	}
	c.text(&m.Reason, "a reason phrase", maxReason)
}

// RedirectTarget codes the Redirect that only that error code has.
func RedirectTarget(c *Coder, m *Message) {
	if m.Code == Redirect {
		URI(c, m)
		FullTrackName(c, m)
	}
}

// Timeout codes that of a GOAWAY.
func Timeout(c *Coder, m *Message) { c.uint(&m.Timeout) }

// GoAwayTail codes the Timeout, and the Request ID of a GOAWAY on the control
// stream.
func GoAwayTail(c *Coder, m *Message) {
	c.uint(&m.Timeout)
	if c.writing || len(c.in.Data) > 0 {
		c.uint(&m.RequestID)
	}
}

// FetchRange codes the Fetch Type and what follows from it.
func FetchRange(c *Coder, m *Message) {
	c.uint(&m.Fetch.Type)
	switch m.Fetch.Type {
	case StandaloneFetch:
		FullTrackName(c, m)
		c.location(&m.Fetch.Start)
		c.location(&m.Fetch.End)
	case RelativeJoiningFetch, AbsoluteJoiningFetch:
		c.uint(&m.Fetch.JoiningID)
		c.uint(&m.Fetch.JoiningStart)
	default:
		c.fail(Violation("unknown fetch type %#x", m.Fetch.Type))
	}
}

// FetchEnd codes End Of Track and End Location.
func FetchEnd(c *Coder, m *Message) {
	var ended uint64
	if m.EndOfTrack {
		ended = 1
	}
	c.byte(&ended)
	m.EndOfTrack = ended != 0
	c.location(&m.Fetch.End)
}

// Track property types. The first three are LOC's.
const (
	propertyTimescale     = 0x08
	propertyVideoConfig   = 0x0d
	propertyAudioConfig   = 0x0f
	propertyDynamicGroups = 0x30

	firstMandatoryProperty = 0x4000
	lastMandatoryProperty  = 0x7fff
)

// TrackProperties codes the rest of a message. Before draft 17 we write none,
// because Shaka Player 5.2 cannot skip them.
func TrackProperties(c *Coder, m *Message) {
	switch {
	case !c.writing:
		c.readTrackProperties(m)
	case c.dialect.Draft >= 17:
		c.writeTrackProperties(m)
	}
}

func (c *Coder) writeTrackProperties(m *Message) {
	var list kvp.List
	if m.Timescale != 0 {
		list = append(list, kvp.Pair{Type: propertyTimescale, Value: m.Timescale})
	}
	if m.DynamicGroups {
		list = append(list, kvp.Pair{Type: propertyDynamicGroups, Value: 1})
	}
	c.out = list.Append(c.out, c.dialect.Varint)
}

func (c *Coder) readTrackProperties(m *Message) {
	properties := c.remainingPairs()
	if immutable, found := properties.Find(kvp.ImmutableProperties); found {
		inner, _ := kvp.Parse(immutable.Bytes, c.dialect.Varint)
		properties = append(properties, inner...)
	}
	for _, p := range properties {
		switch p.Type {
		case propertyTimescale:
			m.Timescale = p.Value
		case propertyVideoConfig, propertyAudioConfig:
			m.Config = p.Bytes
		case propertyDynamicGroups:
			m.DynamicGroups = p.Value == 1
			if p.Value > 1 {
				c.fail(Violation("DYNAMIC_GROUPS is %d", p.Value))
			}
		}
		if c.dialect.isMandatory(p.Type) {
			m.Mandatory = true
		}
	}
}

func (d *Dialect) isMandatory(property uint64) bool {
	return d.Draft >= 17 && property >= firstMandatoryProperty && property <= lastMandatoryProperty
}

// remainingPairs reads key-value pairs up to the end of the message.
func (c *Coder) remainingPairs() kvp.List {
	list, err := kvp.Parse(c.in.Next(uint64(len(c.in.Data))), c.dialect.Varint)
	if err != nil {
		c.fail(Violation("%v", err))
	}
	return list
}
