package codecs

// all has a row for each codec. Those of a kind are in order of how many machines can decode them.
var all = []*Codec{
	h264,
	h265,
	vp9,
	av1,
	aac,
	opus,
	eac3,
	ac3,
	mp3,
	mp2,
	flac,
	aLaw,
	muLaw,
	pcm,
	pcmOnlyMP4,
	klv,
	text,
}
