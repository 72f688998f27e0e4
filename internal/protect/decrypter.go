package protect

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"slices"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/box"
	"gstlocmaf/internal/media"
)

// Decrypter serves the chunks that follow one protected header.
type Decrypter struct {
	// Header is the clear one.
	Header *cmaf.Header

	scheme    string
	findKey   func(ID) (Secret, error)
	warnings  *media.Once
	entries   []parameters // of each sample entry
	hasOne    bool         // the clear header has one entry for them all
	inHeader  groupEntries
	inChunk   groupEntries
	sampleMap []*parameters

	secret  Secret
	counter *counterMode
	cbc     cbcMode
	iv      [aes.BlockSize]byte

	chunk   cmaf.Chunk
	payload []byte
}

var (
	errDamagedHeader = errors.New("the protection in the CMAF header is damaged; encrypt the source again")
	errNoIV          = errors.New("a chunk of the protected track has no IVs, so it is taken to be clear; if it does not decode, package it with a senc box")
)

// NewDecrypter takes a function that gives the key for an ID, and may wait for it.
func NewDecrypter(h *cmaf.Header, findKey func(ID) (Secret, error), warnings *media.Once) (*Decrypter, error) {
	if h.Scheme != CENC && h.Scheme != CBCS {
		return nil, fmt.Errorf("the protection scheme %q cannot be decrypted here, only cenc and cbcs; "+
			"leave keys unset, and link an element that takes protected CMAF", h.Scheme)
	}
	d := &Decrypter{scheme: h.Scheme, findKey: findKey, warnings: warnings}
	entries := box.SampleEntries(h.Data)
	for i, entry := range entries {
		p, ok := parametersOf(entry)
		entries[i] = clearEntry(entry)
		if !ok || box.IsProtected(entries[i]) {
			return nil, errDamagedHeader
		}
		d.entries = append(d.entries, p)
	}
	if ok := d.inHeader.read(box.Find(h.Data, toSampleTable...)); !ok {
		return nil, errDamagedHeader
	}
	// After a clear lead they are the same, and a demuxer would set its decoder up again for the change.
	d.hasOne = !slices.ContainsFunc(entries, func(entry []byte) bool { return !bytes.Equal(entry, entries[0]) })
	if d.hasOne {
		entries = entries[:1]
	}
	var err error
	d.Header, err = rewritten(h, entries, nil)
	return d, err
}

// parametersOf returns the zero value for a clear sample entry.
func parametersOf(entry []byte) (p parameters, ok bool) {
	if !box.IsProtected(entry) {
		return p, true
	}
	f := box.Fields{Data: box.Find(box.Sinf(entry), "schi", "tenc")}
	f.U32()
	p = readParameters(&f)
	return p, !f.Short
}

// DefaultKeyIDs returns those that a header's sample entries name. An ID of zeros leaves that to sample groups.
func DefaultKeyIDs(h *cmaf.Header) (ids []ID) {
	for _, entry := range box.SampleEntries(h.Data) {
		if p, _ := parametersOf(entry); p.isProtected && p.kid != (ID{}) && !slices.Contains(ids, p.kid) {
			ids = append(ids, p.kid)
		}
	}
	return ids
}

// Decrypt returns the clear chunk and its payload, which are valid until the next call.
func (d *Decrypter) Decrypt(c *cmaf.Chunk, payload []byte) (*cmaf.Chunk, []byte, error) {
	if c.Irregular != "" {
		return nil, nil, fmt.Errorf("a chunk with %s cannot be decrypted; package the source as CMAF", c.Irregular)
	}
	for t, body := range box.All(c.ExtraBoxes) {
		if box.PIFFSenc(t, body) != nil && c.IVSize == 0 && !c.HasSubsamples {
			return nil, nil, errors.New("a chunk with PIFF's box in place of senc cannot be decrypted; package the source as CMAF")
		}
	}
	if err := c.Validate(); err != nil {
		return nil, nil, fmt.Errorf("a chunk cannot be decrypted: %w; encrypt the source again", err)
	}
	if err := d.mapSamples(c); err != nil {
		return nil, nil, err
	}
	d.payload = append(d.payload[:0], payload...)
	rest, ivs, subsamples := d.payload, c.IVs, c.Subsamples
	var last *parameters
	for i, s := range c.Samples {
		sample, iv, own := rest[:s.Size], ivs[:c.IVSize], subsamples[:s.Subsamples]
		rest, ivs, subsamples = rest[s.Size:], ivs[c.IVSize:], subsamples[s.Subsamples:]
		p := d.sampleMap[i]
		if len(iv) == 0 {
			iv = p.constantIV
		}
		if p.isProtected && len(iv) == 0 {
			d.warnings.Warn("no IV", errNoIV)
		}
		if !p.isProtected || len(iv) == 0 {
			continue
		}
		if p != last {
			if err := d.useKey(p.kid); err != nil {
				return nil, nil, err
			}
			last = p
		}
		clear(d.iv[copy(d.iv[:], iv):])
		if d.scheme == CENC {
			cryptCENC(d.counter, d.iv[:], sample, own)
		} else {
			cryptCBCS(d.cbc, d.iv[:], p.pattern, sample, own)
		}
	}
	copyClear(&d.chunk, c)
	if d.hasOne {
		d.chunk.DescriptionIndex = 1
	}
	return &d.chunk, d.payload, nil
}

func (d *Decrypter) useKey(id ID) error {
	secret, err := d.findKey(id)
	if err != nil || d.cbc != nil && secret == d.secret {
		return err
	}
	block, err := aes.NewCipher(secret[:])
	if err != nil {
		return err
	}
	d.secret, d.counter, d.cbc = secret, newCounterMode(block), cipher.NewCBCDecrypter(block, d.iv[:]).(cbcMode)
	return nil
}
