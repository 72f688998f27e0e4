package codecs

import (
	"errors"
	"slices"

	"gstlocmaf/internal/media"
)

// maxHeld bounds the units that wait for their picture, in bytes.
const maxHeld = 1 << 20

var errNoSets = errors.New("a key frame has no parameter sets; put h264parse or h265parse with config-interval=-1 before this element")

// nalFramer makes each frame one picture, with the parameter sets that a joiner needs.
type nalFramer struct {
	parameterSets
	lengthSize int // in the input, or 0 for Annex B

	fromCaps   [][]byte // parameter sets that no frame has yet told a decoder of
	held       [][]byte // units that came with no picture
	heldSize   int
	firstField field // the last picture, if another is to complete its frame
	hasPicture bool  // there has been one
	hasFlags   bool  // some buffer has said that it is no key frame
	// inBand says that key frames need parameter sets, as the track's configuration has others or none.
	inBand bool

	units   [][]byte // of the frame at hand
	changed bool     // they are not those of the buffer
	scratch []byte
}

func (n *nalFramer) configure(config []byte) {
	var units [][]byte
	units, n.lengthSize = n.readConfig(config)
	if config == nil {
		n.lengthSize = 0
	}
	for _, unit := range units {
		if isNew, _ := n.add(unit); isNew && len(n.fromCaps) <= lastPPS {
			n.fromCaps = append(n.fromCaps, unit)
		}
	}
}

func (n *nalFramer) write(p *Parser, frame media.Frame) error {
	inAnnexB, err := n.split(frame.Data)
	if err != nil {
		return p.unreadable(frame, err)
	}
	n.readSets(p)
	first := slices.IndexFunc(n.units, n.is(sliceUnit))
	if first < 0 {
		return n.hold(p)
	}
	s := n.readSlice(n.units[first], n.sequenceOf)
	n.prepend(n.held)
	n.held, n.heldSize = nil, 0
	isKey := n.isKeyFrame(s, frame.Flags&media.Delta == 0)
	switch {
	case isKey && s.sequence == nil && p.isOpaque():
		return p.unreadable(frame, errors.New("a key frame has no parameter sets"))
	case isKey && s.sequence == nil:
		return p.drop("parameter sets", errNoSets)
	case isKey:
		n.beginSequence(p, s.sequence)
	default:
		n.prepend(n.fromCaps)
	}
	n.fromCaps = nil
	if p.track != nil && (n.changed || inAnnexB != (p.track.Config == nil)) {
		n.scratch = join(n.scratch[:0], n.units, p.track.Config == nil)
		frame.Data = n.scratch
	}
	frame.Flags = frame.Flags&^media.Delta | media.Delta.If(!isKey)
	return p.emit(frame)
}

func (n *nalFramer) is(kind unitKind) func([]byte) bool {
	return func(unit []byte) bool { return n.kindOf(unit) == kind }
}

// split finds a buffer's units. Some cameras have start codes although their caps say lengths.
func (n *nalFramer) split(data []byte) (inAnnexB bool, err error) {
	n.changed = n.lengthSize != 0 && n.lengthSize != len(startCode)
	if n.lengthSize != 0 {
		n.units, err = splitByLengths(n.units[:0], data, n.lengthSize)
		if err == nil || !HasStartCode(data) {
			return false, err
		}
	}
	n.units, err = splitAnnexB(n.units[:0], data)
	return true, err
}

// readSets keeps the frame's parameter sets, and takes out those that would spoil a decoder's.
func (n *nalFramer) readSets(p *Parser) {
	n.units = slices.DeleteFunc(n.units, func(unit []byte) bool {
		_, err := n.add(unit)
		if err != nil {
			n.changed = true
			p.mend(err)
		}
		return err != nil
	})
}

// hold keeps parameter sets and SEI for the next picture. Other units mean nothing by themselves.
func (n *nalFramer) hold(p *Parser) error {
	for _, unit := range n.units {
		if kind := n.kindOf(unit); kind != seiUnit && !kind.isSet() {
			continue
		}
		if n.heldSize+len(unit) > maxHeld || len(n.held) == maxUnits/2 {
			return p.dropDamaged(errors.New("no picture follows its SEI"))
		}
		n.held = append(n.held, slices.Clone(unit))
		n.heldSize += len(unit)
	}
	return nil
}

// prepend puts units before the frame's, but after its delimiter.
func (n *nalFramer) prepend(units [][]byte) {
	if len(units) == 0 {
		return
	}
	at := 0
	if n.kindOf(n.units[0]) == delimiterUnit {
		at = 1
	}
	n.units, n.changed = slices.Insert(n.units, at, units...), true
}

// isKeyFrame goes by the picture, and by the buffer's flag only where the picture leaves it open.
func (n *nalFramer) isKeyFrame(s slice, flagged bool) bool {
	isField := s.field != field{}
	isSecondField := isField && n.firstField == field{s.field.frame, !s.field.isBottom}
	mayBeSecondField := isField && !n.hasPicture
	n.hasPicture, n.hasFlags, n.firstField = true, n.hasFlags || !flagged, s.field
	switch {
	case s.refreshes:
		return true
	case isSecondField:
		n.firstField = field{}
		return false
	case !flagged:
		return false
	case s.isIntra && !mayBeSecondField:
		return true
	}
	// An encoder that refreshes the picture gradually may mark where that begins by no more than an SPS.
	return slices.ContainsFunc(n.units, func(unit []byte) bool {
		kind := n.kindOf(unit)
		return kind == spsUnit && (s.isIntra || n.hasFlags) || kind == seiUnit && n.hasRecoveryPoint(unit)
	})
}

// beginSequence describes the stream by the SPS that a key frame uses, and gives that frame the
// parameter sets which a joiner would lack.
func (n *nalFramer) beginSequence(p *Parser, s *sequence) {
	sets := n.usedWith(s)
	wanted := unitsOf(sets)
	f, profile := p.fromCaps, s.profile
	config := n.writeConfig(s, sets, f.Codec == n.outOfBand)
	if given, _ := n.readConfig(f.Config); hasAll(given, wanted) && n.leadsWith(given, sets) && n.agrees(f.Config, config) {
		config = f.Config
	}
	f.Codec = n.codecString(f.Codec, config)
	f.Width, f.Height, f.Reorder = s.width, s.height, s.reorder
	profile.inAnnexB = f.Config == nil
	if !profile.inAnnexB {
		f.Config = config
	}
	renewed := p.describe(f, profile)
	ofTrack, _ := n.readConfig(p.track.Config)
	n.inBand = n.inBand && !renewed || !hasAll(ofTrack, wanted)

	isOther := func(unit []byte) bool { return n.kindOf(unit) == spsUnit && !hasAll(wanted, [][]byte{unit}) }
	if n.inBand && (!hasAll(n.units, wanted) || slices.ContainsFunc(n.units, isOther)) {
		n.units = slices.DeleteFunc(n.units, func(unit []byte) bool { return n.kindOf(unit).isSet() })
		n.prepend(wanted)
	}
}

// leadsWith reports whether the first SPS of a configuration, which players go by, is the one in use.
func (n *nalFramer) leadsWith(units [][]byte, sets []parameterSet) bool {
	first := slices.IndexFunc(units, n.is(spsUnit))
	return hasAll(units[first:first+1], unitsOf(sets, spsUnit))
}
