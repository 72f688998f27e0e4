package codecs

// The length of an AV1 frame header, and its tiles (AV1, 5.9). mp4ff reads the sequence header. Its
// reader of frame headers allocates for each byte, so it serves only to test this one.

import (
	"math/bits"

	obu "github.com/Eyevinn/mp4ff/av1"
)

// av1Headers has what one frame header needs of those before it.
type av1Headers struct {
	sequence *obu.SequenceHeader
	slots    [8]av1Reference
	tiles    av1Tiles // of the latest frame
}

type av1Reference struct {
	isKey                    bool
	width, height, orderHint int    // the width is the upscaled one
	quantizerOffsets         [8]int // of each segment
}

// av1Frame is a header as far as it has been read.
type av1Frame struct {
	bitReader
	av1Reference
	seq   *obu.SequenceHeader
	slots *[8]av1Reference

	frameType                              obu.FrameType
	isIntra, isShown, mayShow, isResilient bool
	allowsIntraBC, hasPreciseMV            bool
	codedWidth                             int
	references                             [7]int // the slots
	derivesReferences                      bool   // so those are not known
}

const (
	allSlots       = 0xff
	primaryRefNone = 7
)

// readFrame returns the size of a header, or 0.
func (a *av1Headers) readFrame(header obu.OBUHeader, payload []byte) int {
	a.tiles = av1Tiles{}
	if a.sequence == nil {
		return 0
	}
	f := av1Frame{bitReader: bitReader{data: payload}, seq: a.sequence, slots: &a.slots}
	if showsExisting := f.flagIf(!f.seq.ReducedStillPictureHeader); showsExisting {
		if shown := a.slots[f.bits(3)]; shown.isKey {
			a.refresh(allSlots, shown)
		}
		return f.end()
	}
	refreshed, primary := f.readPicture(header)
	tiles := f.readTiles()
	f.readFilters(f.readQuantizer(primary))
	f.readMotion()
	f.readFilmGrain()
	a.refresh(refreshed, f.av1Reference)
	if !f.failed {
		a.tiles = tiles
	}
	return f.end()
}

func (a *av1Headers) refresh(slots int, frame av1Reference) {
	for i := range a.slots {
		if slots>>i&1 != 0 {
			a.slots[i] = frame
		}
	}
}

func (f *av1Frame) readType() {
	f.frameType, f.isShown = obu.FrameTypeKey, true
	if !f.seq.ReducedStillPictureHeader {
		f.frameType, f.isShown = obu.FrameType(f.bits(2)), f.flag()
		hasTime := f.isShown && f.seq.DecoderModelInfoPresent && !f.seq.EqualPictureInterval
		f.bitsIf(hasTime, int(f.seq.FramePresentationTimeLengthMinus1)+1)
	}
	f.isKey = f.frameType == obu.FrameTypeKey
	f.isIntra = f.isKey || f.frameType == obu.FrameTypeIntraOnly
	f.mayShow = f.isShown || f.flag()
	f.isResilient = f.refreshesAll() || f.flag()
}

func (f *av1Frame) refreshesAll() bool {
	return f.frameType == obu.FrameTypeSwitch || f.isKey && f.isShown
}

// choice reads a flag that the sequence header may have settled.
func (f *av1Frame) choice(forced byte) bool {
	const leftToFrames = 2
	return forced == 1 || f.flagIf(forced == leftToFrames)
}

// readPicture goes up to tile_info.
func (f *av1Frame) readPicture(header obu.OBUHeader) (refreshed, primary int) {
	seq := f.seq
	f.readType()
	updatesCDF := !f.flag()
	hasScreenTools := f.choice(seq.SeqForceScreenContentTools)
	hasIntegerMV := hasScreenTools && f.choice(seq.SeqForceIntegerMV)
	f.bitsIf(seq.FrameIDNumbersPresent, int(seq.AdditionalFrameIDLengthMinus1+seq.DeltaFrameIDLengthMinus2)+3)
	statesSize := f.frameType == obu.FrameTypeSwitch || f.flagIf(!seq.ReducedStillPictureHeader)
	f.orderHint = f.bits(int(seq.OrderHintBits))
	refreshed, primary = allSlots, primaryRefNone
	if !f.isIntra && !f.isResilient {
		primary = f.bits(3)
	}
	f.readRemovalTimes(header)
	if !f.refreshesAll() {
		refreshed = f.bits(8)
	}
	if (!f.isIntra || refreshed != allSlots) && f.isResilient && seq.EnableOrderHint {
		for i := range f.slots {
			f.slots[i].orderHint = f.bits(int(seq.OrderHintBits))
		}
	}
	if f.isIntra {
		f.readSize(statesSize)
		f.allowsIntraBC = f.flagIf(hasScreenTools && f.codedWidth == f.width)
	} else {
		f.readReferences(statesSize)
		f.hasPreciseMV = f.flagIf(!hasIntegerMV)
		f.bitsIf(!f.flag(), 2) // the interpolation filter
		f.flag()               // is_motion_mode_switchable
		f.flagIf(!f.isResilient && seq.EnableRefFrameMvs)
	}
	f.flagIf(updatesCDF && !seq.ReducedStillPictureHeader) // disable_frame_end_update_cdf
	return refreshed, primary
}

func (f *av1Frame) readRemovalTimes(header obu.OBUHeader) {
	if !f.flagIf(f.seq.DecoderModelInfoPresent) {
		return
	}
	layers := uint16(1)<<header.TemporalID | 1<<(8+header.SpatialID)
	for i, point := range f.seq.OperatingPointIdc {
		isIn := point == 0 || point&layers == layers
		f.bitsIf(f.seq.DecoderModelPresentForOp[i] && isIn, int(f.seq.BufferRemovalTimeLengthMinus1)+1)
	}
}

func (f *av1Frame) readReferences(statesSize bool) {
	f.derivesReferences = f.flagIf(f.seq.EnableOrderHint)
	f.bitsIf(f.derivesReferences, 6)
	for i := range f.references {
		f.references[i] = f.bitsIf(!f.derivesReferences, 3)
		f.bitsIf(f.seq.FrameIDNumbersPresent, int(f.seq.DeltaFrameIDLengthMinus2)+2)
	}
	for i := range f.references {
		if inherits := f.flagIf(statesSize && !f.isResilient); inherits {
			f.width, f.height = f.reference(i).width, f.reference(i).height
			f.readSuperres()
			return
		}
	}
	f.readSize(statesSize)
}

// reference fails where it would take the process of 7.8, which few encoders ask for.
func (f *av1Frame) reference(i int) *av1Reference {
	f.failed = f.failed || f.derivesReferences
	return &f.slots[f.references[i]]
}

func (f *av1Frame) readSize(isStated bool) {
	f.width, f.height = int(f.seq.MaxFrameWidthMinus1)+1, int(f.seq.MaxFrameHeightMinus1)+1
	if isStated {
		f.width = f.bits(int(f.seq.FrameWidthBitsMinus1)+1) + 1
		f.height = f.bits(int(f.seq.FrameHeightBitsMinus1)+1) + 1
	}
	f.readSuperres()
	f.bitsIf(f.flag(), 32) // render_size
}

func (f *av1Frame) readSuperres() {
	f.codedWidth = f.width
	if f.flagIf(f.seq.EnableSuperres) {
		denominator := f.bits(3) + 9
		f.codedWidth = (8*f.width + denominator/2) / denominator
	}
}

// below reads ns(n).
func (f *av1Frame) below(n int) int {
	size := bits.Len(uint(n))
	value, short := f.bits(size-1), 1<<size-n
	if value < short {
		return value
	}
	return value<<1 - short + f.bits(1)
}

// readTiles reads tile_info (5.9.15).
func (f *av1Frame) readTiles() (t av1Tiles) {
	const mostTiles, widestTile, largestTile = 64, 4096, 4096 * 2304
	side := 64 << bit(f.seq.Use128x128Superblock)
	across, down := max(1, (f.codedWidth+side-1)/side), max(1, (f.height+side-1)/side)
	leastColumnsLog2 := tileLog2(widestTile/side, across)
	leastLog2 := max(leastColumnsLog2, tileLog2(largestTile/side/side, across*down))
	var columns, rows, columnsLog2, rowsLog2 int
	if isUniform := f.flag(); isUniform {
		divide := func(superblocks, log2 int) (int, int) {
			for log2 < tileLog2(1, min(superblocks, mostTiles)) && f.flag() {
				log2++
			}
			size := (superblocks + 1<<log2 - 1) >> log2
			return (superblocks + size - 1) / size, log2
		}
		columns, columnsLog2 = divide(across, leastColumnsLog2)
		rows, rowsLog2 = divide(down, max(0, leastLog2-columnsLog2))
	} else {
		divide := func(superblocks, most int) (count, largest int) {
			for ; superblocks > 0; count++ {
				size := f.below(min(superblocks, most)) + 1
				superblocks, largest = superblocks-size, max(largest, size)
			}
			return count, largest
		}
		var widest int
		columns, widest = divide(across, widestTile/side)
		area := across * down >> (leastLog2 + int(bit(leastLog2 > 0)))
		rows, _ = divide(down, max(1, area/widest))
		columnsLog2, rowsLog2 = tileLog2(1, columns), tileLog2(1, rows)
	}
	t = av1Tiles{count: columns * rows, indexBits: columnsLog2 + rowsLog2}
	if t.indexBits > 0 {
		f.bits(t.indexBits) // context_update_tile_id
		t.sizeLength = f.bits(2) + 1
	}
	return t
}

// readQuantizer goes from quantization_params to delta_lf_params, and returns CodedLossless.
func (f *av1Frame) readQuantizer(primary int) (isLossless bool) {
	base, planes := f.bits(8), 1
	hasDelta := f.bitsIf(f.flag(), 7) != 0
	if !f.seq.MonoChrome {
		planes += 1 + f.bitsIf(f.seq.SeparateUVDeltaQ, 1)
	}
	for range 2 * (planes - 1) {
		hasDelta = f.bitsIf(f.flag(), 7) != 0 || hasDelta
	}
	f.bitsIf(f.flag(), 8+4*int(bit(f.seq.SeparateUVDeltaQ))) // the matrices
	f.readSegments(primary)
	if varies := f.flagIf(base > 0); varies {
		f.bits(2)
		f.bitsIf(f.flagIf(!f.allowsIntraBC), 3) // delta_lf_params
	}
	isLossless = !hasDelta
	for _, offset := range f.quantizerOffsets {
		isLossless = isLossless && base+offset <= 0
	}
	return isLossless
}

func (f *av1Frame) readSegments(primary int) {
	if isSegmented := f.flag(); !isSegmented {
		return
	}
	if primary != primaryRefNone {
		f.flagIf(f.flag()) // segmentation_update_map, segmentation_temporal_update
		if updates := f.flag(); !updates {
			f.quantizerOffsets = f.reference(primary).quantizerOffsets
			return
		}
	}
	for i := range f.quantizerOffsets {
		offset := f.bitsIf(f.flag(), 9)
		f.quantizerOffsets[i] = offset - offset&256*2
		for _, size := range [...]int{7, 7, 7, 7, 3, 0, 0} {
			optionalFields(&f.bitReader, 1, size)
		}
	}
}

// readFilters goes from loop_filter_params to read_tx_mode.
func (f *av1Frame) readFilters(isLossless bool) {
	seq, hasChroma := f.seq, !f.seq.MonoChrome
	if !isLossless && !f.allowsIntraBC {
		f.bitsIf(f.bits(12) != 0 && hasChroma, 12) // the levels
		f.bits(3)                                  // loop_filter_sharpness
		if updatesDeltas := f.flagIf(f.flag()); updatesDeltas {
			optionalFields(&f.bitReader, 10, 7)
		}
		if seq.EnableCdef {
			f.bits(2)
			f.bits(6 << bit(hasChroma) << f.bits(2))
		}
	}
	if allLossless := isLossless && f.codedWidth == f.width; seq.EnableRestoration && !allLossless && !f.allowsIntraBC {
		luma, chroma := f.bits(2), f.bitsIf(hasChroma, 4)
		if luma != 0 || chroma != 0 {
			f.flagIf(f.flag() && !seq.Use128x128Superblock) // lr_unit_shift
			f.flagIf(chroma != 0 && seq.SubsamplingX == 1 && seq.SubsamplingY == 1)
		}
	}
	f.flagIf(!isLossless)
}

// readMotion goes from frame_reference_mode to global_motion_params.
func (f *av1Frame) readMotion() {
	isCompound := f.flagIf(!f.isIntra)
	f.flagIf(isCompound && f.seq.EnableOrderHint && f.maySkip())
	f.flagIf(!f.isIntra && !f.isResilient && f.seq.EnableWarpedMotion)
	f.flag() // reduced_tx_set
	for range f.references {
		parameters, size := 6, 12
		switch {
		case !f.flagIf(!f.isIntra): // is_global
			continue
		case f.flag(): // is_rot_zoom
			parameters = 4
		case f.flag(): // is_translation
			parameters, size = 2, 8+int(bit(f.hasPreciseMV))
		}
		for range parameters {
			f.readSubexp(2<<size + 1)
		}
	}
}

// maySkip is skipModeAllowed: there is an earlier reference, and another at some other time than it or this frame.
func (f *av1Frame) maySkip() bool {
	half := 1 << f.seq.OrderHintBits >> 1
	var earlier int
	var hasSecond bool
	for i := range f.references {
		difference := f.reference(i).orderHint - f.orderHint
		switch distance := difference&(half-1) - difference&half; {
		case distance < 0 && earlier == 0:
			earlier = distance
		case distance != 0 && distance != earlier:
			hasSecond = true
		}
	}
	return earlier != 0 && hasSecond
}

// readSubexp reads decode_subexp (5.9.28).
func (f *av1Frame) readSubexp(symbols int) {
	for i := 0; ; i++ {
		size := max(3, i+2)
		if symbols <= 3<<size {
			f.below(symbols)
			return
		}
		if more := f.flag(); !more {
			f.bits(size)
			return
		}
		symbols -= 1 << size
	}
}

// readFilmGrain reads film_grain_params (5.9.30).
func (f *av1Frame) readFilmGrain() {
	seq := f.seq
	if applies := f.flagIf(seq.FilmGrainParamsPresent && f.mayShow); !applies {
		return
	}
	f.bits(16) // grain_seed
	if inherits := f.frameType == obu.FrameTypeInter && !f.flag(); inherits {
		f.bits(3)
		return
	}
	hasPoints := func() bool {
		points := f.bits(4)
		f.bits(16 * points)
		return points > 0
	}
	hasLuma := hasPoints()
	followsLuma := f.flagIf(!seq.MonoChrome)
	chromaPlanes := 0 // that have points of their own
	if is420 := seq.SubsamplingX == 1 && seq.SubsamplingY == 1; !seq.MonoChrome && !followsLuma && (hasLuma || !is420) {
		for range 2 {
			chromaPlanes += int(bit(hasPoints()))
		}
	}
	f.bits(2) // grain_scaling_minus_8
	lag := f.bits(2)
	positions := 2 * lag * (lag + 1)
	f.bitsIf(hasLuma, 8*positions)
	f.bits(8 * (positions + int(bit(hasLuma))) * (chromaPlanes + 2*int(bit(followsLuma))))
	f.bits(4 + 25*chromaPlanes + 2) // the shifts, each plane's multipliers and offset, and two flags
}
