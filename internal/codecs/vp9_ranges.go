package codecs

// Of each VP9 frame, all but the uncompressed header is protected (VP Codec ISO Media File Format
// Binding, "Common Encryption"). The sections are those of the VP9 bitstream specification.

// vp9Ranges has the widths of the reference frames, on which the length of a header depends.
type vp9Ranges struct{ widths [8]int }

func (v *vp9Ranges) Append(ranges []Range, sample []byte) (_ []Range, err error) {
	sizes, sizeLength, end := superframeIndex(sample)
	for start := 0; start < end; {
		size := end - start
		if len(sizes) > 0 {
			size = int(min(littleEndian(sizes[:sizeLength]), uint64(size)))
			sizes = sizes[sizeLength:]
		}
		header := v.headerSize(sample[start : start+size])
		if header == 0 {
			err = errHeader
		}
		ranges = append(ranges, Range{start + header, start + size})
		start += size
	}
	return ranges, err
}

// superframeIndex returns the sizes of the frames, if there is an index (Annex B), and where the frames end.
func superframeIndex(sample []byte) (sizes []byte, sizeLength, end int) {
	const markerMask, marker = 0xe0, 0xc0
	last := sample[len(sample)-1]
	sizeLength = int(last>>3&3) + 1
	end = len(sample) - 2 - sizeLength*(int(last&7)+1)
	if last&markerMask != marker || end < 0 || sample[end] != last {
		return nil, 0, len(sample)
	}
	return sample[end+1 : len(sample)-1], sizeLength, end
}

func littleEndian(field []byte) (value uint64) {
	for i, b := range field {
		value |= uint64(b) << (8 * i)
	}
	return value
}

// headerSize reads uncompressed_header (6.2), and returns 0 if it cannot.
func (v *vp9Ranges) headerSize(frame []byte) int {
	const frameMarker = 2
	r := &bitReader{data: frame}
	if r.bits(2) != frameMarker {
		return 0
	}
	profile := r.bits(1) | r.bits(1)<<1
	r.flagIf(profile == 3)
	if showsExisting := r.flag(); showsExisting {
		return r.end()
	}
	isKey, isShown, isResilient := !r.flag(), r.flag(), r.flag()
	isIntra := isKey || r.flagIf(!isShown)
	r.bitsIf(!isKey && !isResilient, 2) // reset_frame_context
	r.bitsIf(isIntra, 24)               // frame_sync_code
	if isKey || isIntra && profile > 0 {
		readVP9Colours(r, profile)
	}
	refreshed := 0xff
	if !isKey {
		refreshed = r.bits(8)
	}
	width := v.readWidth(r, isIntra)
	if !isIntra {
		r.flag()               // allow_high_precision_mv
		r.bitsIf(!r.flag(), 2) // the interpolation filter
	}
	r.bitsIf(!isResilient, 2) // refresh_frame_context, frame_parallel_decoding_mode
	r.bits(2)                 // frame_context_idx
	readVP9Tools(r)
	readVP9Tiles(r, width)
	r.bits(16) // header_size_in_bytes
	for i := range v.widths {
		if refreshed>>i&1 != 0 {
			v.widths[i] = width
		}
	}
	return r.end()
}

func readVP9Colours(r *bitReader, profile int) {
	const rgb = 7
	r.flagIf(profile >= 2) // ten_or_twelve_bit
	if r.bits(3) != rgb {
		r.flag()                    // color_range
		r.bitsIf(profile%2 == 1, 2) // subsampling
	}
	r.flagIf(profile%2 == 1)
}

// readWidth reads the reference frames and the sizes.
func (v *vp9Ranges) readWidth(r *bitReader, isIntra bool) (width int) {
	var references [3]int
	for i := range references {
		references[i] = r.bitsIf(!isIntra, 4) >> 1
	}
	isInherited := false
	for _, i := range references {
		if r.flagIf(!isIntra && !isInherited) {
			width, isInherited = v.widths[i], true
		}
	}
	if !isInherited {
		width = r.bits(16) + 1
		r.bits(16)
	}
	r.bitsIf(r.flag(), 32) // render_size
	return width
}

// optionalFields passes over so many fields, each of which follows a flag that says whether it is there.
func optionalFields(r *bitReader, count, size int) {
	for range count {
		r.bitsIf(r.flag(), size)
	}
}

// readVP9Tools reads the parameters of the loop filter, of quantization and of segmentation.
func readVP9Tools(r *bitReader) {
	r.bits(9)
	if updatesDeltas := r.flagIf(r.flag()); updatesDeltas {
		optionalFields(r, 6, 7)
	}
	r.bits(8)
	optionalFields(r, 3, 5)
	if isSegmented := r.flag(); !isSegmented {
		return
	}
	if updatesMap := r.flag(); updatesMap {
		optionalFields(r, 7, 8)
		optionalFields(r, 3*r.bits(1), 8)
	}
	if updatesData := r.flag(); updatesData {
		r.flag() // segmentation_abs_or_delta_update
		for range 8 {
			for _, size := range [...]int{9, 7, 2, 0} {
				optionalFields(r, 1, size)
			}
		}
	}
}

func readVP9Tiles(r *bitReader, width int) {
	const widestTile, narrowestTile = 64, 4 // in superblocks
	superblocks := (width + 63) / 64
	log2 := tileLog2(widestTile, superblocks)
	for superblocks>>(log2+1) >= narrowestTile && r.flag() {
		log2++
	}
	r.flagIf(r.flag()) // tile_rows_log2
}

// tileLog2 returns how often a size must be doubled to reach a target.
func tileLog2(size, target int) (log2 int) {
	for size<<log2 < target {
		log2++
	}
	return log2
}
