package protect

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
	"gstlocmaf/internal/codecs"
	"gstlocmaf/internal/media"
)

// ivSize is that of cenc, as CMAF demands.
const ivSize = 8

// videoPattern is that of cbcs. Audio has none.
var videoPattern = pattern{crypt: 1, skip: 9}

// Encrypter serves the chunks that follow one clear header. In steady state it does not allocate.
type Encrypter struct {
	// Header is the protected one, once there is a key.
	Header *cmaf.Header

	clear      *cmaf.Header
	scheme     string
	finders    []codecs.RangeFinder // for each sample entry of video
	entryCount uint32
	// wholeBlocks says that a subsample protects only those, at the end of its range.
	wholeBlocks, isUnframed bool
	warnings                *media.Once

	parameters
	cbc     cbcMode
	counter *counterMode
	nextIV  uint64
	// tooShortFor is the ticks since cbcs last had a frame of audio that fills a block.
	tooShortFor uint64

	chunk   cmaf.Chunk
	payload []byte
	ranges  []codecs.Range
}

// NewEncrypter returns an error for a track that it cannot protect. SetKey must follow.
func NewEncrypter(h *cmaf.Header, scheme string, warnings *media.Once) (*Encrypter, error) {
	entries, d := box.SampleEntries(h.Data), h.Describe()
	e := &Encrypter{clear: h, scheme: scheme, entryCount: uint32(len(entries)), wholeBlocks: scheme == CENC, warnings: warnings}
	switch {
	case slices.ContainsFunc(entries, box.IsProtected):
		return nil, errors.New("the input is already protected, and cannot be encrypted again; to carry it as it is, take encryption off")
	case len(entries) == 0:
		return nil, errors.New("the CMAF header has no sample entry to encrypt; remux the source")
	case h.Handler == "soun":
		c := codecs.Named(d.Codec)
		e.isUnframed = c != nil && c.Unframed
		return e, nil
	case h.Handler != "vide":
		return nil, fmt.Errorf("common encryption is for audio and video, and this track is %q; "+
			"give it a locmafpay with no encryption, after qtdemux if the MP4 has other tracks", d.Format)
	}
	for _, entry := range entries {
		const visualFields = 8 + 78
		codec, finder := codecs.NewRangeFinder(entry[min(visualFields, len(entry)):])
		if finder == nil {
			return nil, fmt.Errorf("%q video cannot be encrypted; encode it as H.264, H.265, VP9 or AV1", d.Format)
		}
		e.finders = append(e.finders, finder)
		e.wholeBlocks = e.wholeBlocks || codec.WholeBlocks
	}
	return e, nil
}

// SetKey makes a new Header. For a clear lead that has the clear sample entries too, after the protected ones.
func (e *Encrypter) SetKey(k *ContentKey, hasClearLead bool) error {
	block, err := aes.NewCipher(k.Secret[:])
	if err != nil {
		return err
	}
	// Chance keeps the IVs of other tracks and runs apart, where a clock or a counter could repeat.
	random := make([]byte, aes.BlockSize)
	_, _ = rand.Read(random) // it never fails
	e.parameters = parameters{kid: k.ID}
	if e.scheme == CENC {
		e.ivSize, e.nextIV, e.counter = ivSize, binary.BigEndian.Uint64(random), newCounterMode(block)
	} else {
		e.constantIV = random
		copy(e.constantIV, k.ConstantIV)
		e.cbc = cipher.NewCBCEncrypter(block, e.constantIV).(cbcMode)
		if e.finders != nil {
			e.pattern = videoPattern
		}
	}
	return e.makeHeader(k, hasClearLead)
}

func (e *Encrypter) makeHeader(k *ContentKey, hasClearLead bool) (err error) {
	name, clearEntries := "enca", box.SampleEntries(e.clear.Data)
	if e.finders != nil {
		name = "encv"
	}
	var entries [][]byte
	for _, entry := range clearEntries {
		entries = append(entries, protectedEntry(entry, name, e.scheme, &e.parameters))
	}
	if hasClearLead {
		entries = append(entries, clearEntries...)
	}
	pssh := k.PSSH
	if len(pssh) == 0 && len(k.Systems) == 0 {
		pssh = ClearKeyPSSH(k.ID)
	}
	e.Header, err = rewritten(e.clear, entries, pssh)
	if err == nil && e.Header.Scheme != e.scheme {
		err = errors.New("the CMAF header's sample entry is damaged, so it cannot be marked as protected; remux the source")
	}
	return err
}

// begin makes e.chunk a copy of c, which no longer refers to the bytes that it was parsed from.
func (e *Encrypter) begin(c *cmaf.Chunk) (finder codecs.RangeFinder, err error) {
	if c.Irregular != "" {
		return nil, fmt.Errorf("a chunk with %s cannot be encrypted; put qtdemux before locmafpay", c.Irregular)
	}
	copyClear(&e.chunk, c)
	index := max(1, c.DescriptionIndex)
	if index > e.entryCount {
		return nil, fmt.Errorf("a chunk names sample entry %d, and the CMAF header has %d; remux the source", index, e.entryCount)
	}
	e.chunk.DescriptionIndex = index
	if e.finders != nil {
		finder = e.finders[index-1]
	}
	return finder, nil
}

// copyClear leaves out all that has to do with protection.
func copyClear(to, from *cmaf.Chunk) {
	to.Reset()
	to.SequenceNumber, to.DescriptionIndex, to.DecodeTime = from.SequenceNumber, from.DescriptionIndex, from.DecodeTime
	to.Boxes = append(to.Boxes, from.Boxes...)
	for _, s := range from.Samples {
		s.Subsamples = 0
		to.Samples = append(to.Samples, s)
	}
	for t, body := range box.All(from.ExtraBoxes) {
		if isNotProtection(t, body) {
			to.ExtraBoxes = box.Append(to.ExtraBoxes, t, body)
		}
	}
}

// LeaveClear returns a chunk of the clear lead, which is valid until the next call.
func (e *Encrypter) LeaveClear(c *cmaf.Chunk, payload []byte) (*cmaf.Chunk, error) {
	finder, err := e.begin(c)
	if err != nil {
		return nil, err
	}
	for _, s := range c.Samples {
		if finder != nil && s.Size > 0 { // later headers depend on these
			e.ranges, _ = finder.Append(e.ranges[:0], payload[:s.Size])
		}
		payload = payload[s.Size:]
	}
	e.chunk.DescriptionIndex += e.entryCount
	return &e.chunk, nil
}

// Encrypt returns the protected chunk and its payload, which are valid until the next call.
func (e *Encrypter) Encrypt(c *cmaf.Chunk, payload []byte) (*cmaf.Chunk, []byte, error) {
	finder, err := e.begin(c)
	if err != nil {
		return nil, nil, err
	}
	c = &e.chunk
	if e.isUnframed && e.scheme == CBCS && len(c.Samples) > 1 && c.Samples[0].Size < aes.BlockSize {
		return nil, nil, fmt.Errorf("cbcs would leave all of this audio clear, since its samples have only %d bytes; "+
			"put qtdemux before locmafpay, or use encryption=cenc", c.Samples[0].Size)
	}
	c.IVSize, c.HasSubsamples = e.ivSize, finder != nil
	e.payload = append(e.payload[:0], payload...)
	rest := e.payload
	for i := range c.Samples {
		s := &c.Samples[i]
		sample, first := rest[:s.Size], len(c.Subsamples)
		rest = rest[s.Size:]
		if finder != nil && s.Size > 0 {
			e.addSubsamples(finder, sample)
			s.Subsamples = uint16(len(c.Subsamples) - first)
		}
		if finder == nil && e.scheme == CBCS {
			e.warnIfAudioStaysClear(s)
		}
		if e.scheme == CBCS {
			cryptCBCS(e.cbc, e.constantIV, e.pattern, sample, c.Subsamples[first:])
			continue
		}
		c.IVs = binary.BigEndian.AppendUint64(c.IVs, e.nextIV)
		e.nextIV++
		cryptCENC(e.counter, c.IVs[i*ivSize:], sample, c.Subsamples[first:])
	}
	return c, e.payload, nil
}

var errAudioStaysClear = errors.New("cbcs has left a second of audio clear, since its frames have under 16 bytes; " +
	"unless that is silence, raise the bitrate or use encryption=cenc")

// warnIfAudioStaysClear passes over a few short frames, which any pause gives.
func (e *Encrypter) warnIfAudioStaysClear(s *cmaf.Sample) {
	e.tooShortFor += uint64(s.Duration)
	if s.Size >= aes.BlockSize {
		e.tooShortFor = 0
	}
	if e.tooShortFor >= uint64(e.clear.Timescale) {
		e.warnings.Warn("short", errAudioStaysClear)
	}
}

// addSubsamples has as few as it can, since each costs bytes in the head of every object.
func (e *Encrypter) addSubsamples(finder codecs.RangeFinder, sample []byte) {
	var err error
	e.ranges, err = finder.Append(e.ranges[:0], sample)
	if err != nil {
		e.warnings.Warn("unreadable", fmt.Errorf("part of a frame is encrypted with its headers, which some players refuse: %w; check the encoder", err))
	}
	subsamples, end := e.chunk.Subsamples, 0
	first := len(subsamples)
	add := func(r codecs.Range) {
		for ; r.Start-end > math.MaxUint16; end += math.MaxUint16 {
			subsamples = append(subsamples, cmaf.Subsample{Clear: math.MaxUint16})
		}
		subsamples = append(subsamples, cmaf.Subsample{Clear: uint16(r.Start - end), Protected: uint32(r.End - r.Start)})
		end = r.End
	}
	for _, r := range e.ranges {
		if e.wholeBlocks {
			r.Start += (r.End - r.Start) % aes.BlockSize
		}
		if r.End-r.Start >= aes.BlockSize {
			add(r)
		}
	}
	if end < len(sample) {
		add(codecs.Range{Start: len(sample), End: len(sample)})
	}
	e.chunk.Subsamples = subsamples[:first+e.fit(subsamples[first:])]
}

// fit returns how many of a sample's subsamples saiz can describe, and has the last of those protect the rest.
func (e *Encrypter) fit(subsamples []cmaf.Subsample) int {
	most := (math.MaxUint8 - 2 - int(e.ivSize)) / 6
	if len(subsamples) <= most {
		return len(subsamples)
	}
	e.warnings.Warn("subsamples", fmt.Errorf("a frame has over %d slices or tiles, so the last are encrypted with their headers, "+
		"which browsers refuse; have the encoder make fewer, for x264enc with threads or sliced-threads", most))
	for _, s := range subsamples[most:] {
		subsamples[most-1].Protected += uint32(s.Clear) + s.Protected
	}
	return most
}
