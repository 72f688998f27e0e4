package codecs

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"gstlocmaf/internal/box"
)

// The highest IDs in either codec.
const lastSPS, lastPPS = 31, 255

type parameterSet struct {
	kind unitKind
	id   uint
	unit []byte

	sequence *sequence // of an SPS
	spsID    uint      // of a PPS
}

func compareSets(a, b parameterSet) int {
	return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.id, b.id))
}

// parameterSets has the latest set of each kind and ID.
type parameterSets struct {
	*nalSyntax
	sets   []parameterSet // in order
	latest *sequence
}

// add reports whether a unit is a parameter set that it did not have.
func (p *parameterSets) add(unit []byte) (isNew bool, err error) {
	s := parameterSet{kind: p.kindOf(unit)}
	if !s.kind.isSet() {
		return false, nil
	}
	if i := slices.IndexFunc(p.sets, func(known parameterSet) bool { return bytes.Equal(known.unit, unit) }); i >= 0 {
		p.latest = cmp.Or(p.sets[i].sequence, p.latest)
		return false, nil
	}
	s.unit = slices.Clone(unit)
	if err := p.identify(&s); err != nil {
		return false, err
	}
	if i, found := slices.BinarySearchFunc(p.sets, s, compareSets); found {
		p.sets[i] = s
	} else {
		p.sets = slices.Insert(p.sets, i, s)
	}
	p.latest = cmp.Or(s.sequence, p.latest)
	return true, nil
}

func (p *parameterSets) identify(s *parameterSet) (err error) {
	if len(s.unit) > math.MaxUint16 {
		return errors.New("a parameter set is longer than MP4 allows")
	}
	r := p.payloadOf(s.unit)
	switch s.kind {
	case vpsUnit:
		s.id = r.Read(4)
	case ppsUnit:
		s.id, s.spsID = r.ReadExpGolomb(), r.ReadExpGolomb()
	default:
		s.sequence, err = p.readSPS(s.unit)
		if err != nil || !isPictureSize(s.sequence.width, s.sequence.height) || s.sequence.id > lastSPS {
			return errors.New("an SPS cannot be read")
		}
		s.id = s.sequence.id
	}
	if r.AccError() != nil || s.id > lastPPS || s.spsID > lastSPS {
		return errors.New("a parameter set cannot be read")
	}
	return nil
}

func (p *parameterSets) find(kind unitKind, id uint) (parameterSet, bool) {
	i, found := slices.BinarySearchFunc(p.sets, parameterSet{kind: kind, id: id}, compareSets)
	if !found {
		return parameterSet{}, false
	}
	return p.sets[i], true
}

// sequenceOf returns nil unless it has both a PPS and the SPS that this names.
func (p *parameterSets) sequenceOf(ppsID uint) *sequence {
	pps, found := p.find(ppsUnit, ppsID)
	if !found {
		return nil
	}
	sps, _ := p.find(spsUnit, pps.spsID)
	return sps.sequence
}

// usedWith returns the sets that the pictures of a sequence may refer to.
func (p *parameterSets) usedWith(s *sequence) []parameterSet {
	return slices.DeleteFunc(slices.Clone(p.sets), func(set parameterSet) bool {
		return set.kind == spsUnit && set.id != s.id || set.kind == ppsUnit && set.spsID != s.id
	})
}

func unitsOf(sets []parameterSet, kinds ...unitKind) (units [][]byte) {
	for _, s := range sets {
		if kinds == nil || slices.Contains(kinds, s.kind) {
			units = append(units, s.unit)
		}
	}
	return units
}

func hasAll(units, wanted [][]byte) bool {
	return !slices.ContainsFunc(wanted, func(w []byte) bool {
		return !slices.ContainsFunc(units, func(u []byte) bool { return bytes.Equal(u, w) })
	})
}

// appendList and readList are for the units in a decoder configuration record.
func appendList(config []byte, units [][]byte) []byte {
	for _, unit := range units {
		config = append(binary.BigEndian.AppendUint16(config, uint16(len(unit))), unit...)
	}
	return config
}

func readList(units [][]byte, f *box.Fields, count int) [][]byte {
	for range count {
		unit := f.Next(int(f.U16()))
		if f.Short {
			break
		}
		if len(unit) > 0 {
			units = append(units, unit)
		}
	}
	return units
}
