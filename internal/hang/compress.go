package hang

// Each group of a compressed track is one DEFLATE stream, flushed after each frame. A catalog's
// groups have one frame.

import (
	"bytes"
	"compress/flate"
	"fmt"
	"io"
	"strings"

	"gstlocmaf/internal/jsondoc"
)

const (
	// flushMarker ends each flush, and is left out on the wire.
	flushMarker = "\x00\x00\xff\xff"
	// finalBlock is an empty one, with which a reader sees a clean end.
	finalBlock = "\x01" + flushMarker
)

// Compress returns a group's first frame.
func Compress(data []byte) []byte {
	var b bytes.Buffer
	// Neither the level nor the buffer can give an error.
	w, _ := flate.NewWriter(&b, flate.DefaultCompression)
	_, _ = w.Write(data)
	_ = w.Flush()
	return bytes.TrimSuffix(b.Bytes(), []byte(flushMarker))
}

// Decompress takes a group's first frame. It stops just past the limit on a catalog.
func Decompress(frame []byte) ([]byte, error) {
	r := flate.NewReader(io.MultiReader(bytes.NewReader(frame), strings.NewReader(flushMarker+finalBlock)))
	data, err := io.ReadAll(io.LimitReader(r, jsondoc.MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the hang catalog: its compression is damaged: %w", err)
	}
	return data, nil
}
