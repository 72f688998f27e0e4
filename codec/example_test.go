package codec_test

import (
	"fmt"
	"log"

	"gstlocmaf/codec"
	"gstlocmaf/codec/cmaf"
	"gstlocmaf/tests/mediatest"
)

// initSegment and media stand for the output of a CMAF muxer.
var (
	initSegment = mediatest.Init{Timescale: 48000}.Bytes()
	media       = mediatest.Pack(
		mediatest.Frame(0, 1024, true, "first"),
		mediatest.Frame(1024, 1024, true, "second"))
)

func ExampleEncoder() {
	header, err := cmaf.ParseHeader(initSegment)
	if err != nil {
		log.Fatal(err)
	}
	encoder, err := codec.NewEncoder(header, codec.Options{Version: codec.V03})
	if err != nil {
		log.Fatal(err)
	}
	var (
		chunk         cmaf.Chunk
		head, payload []byte
		kind          codec.Kind
	)
	for rest := media; len(rest) > 0; {
		payload, rest, err = chunk.Parse(header, rest)
		if err != nil {
			log.Fatal(err)
		}
		head, kind, err = encoder.Encode(head[:0], &chunk)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%v head of %d bytes, then %q\n", kind, len(head), payload)
	}
	// Output:
	// full head of 14 bytes, then "first"
	// delta head of 2 bytes, then "second"
}

func ExampleDecoder() {
	header, err := cmaf.ParseHeader(initSegment)
	if err != nil {
		log.Fatal(err)
	}
	decoder, err := codec.NewDecoder(header, codec.Options{Version: codec.V02})
	if err != nil {
		log.Fatal(err)
	}
	var chunk cmaf.Chunk
	for _, object := range []string{"\x17\x07\x04\x84\x00\x0a\x00\x0e\x01first", "\x19\x00second"} {
		payload, _, err := decoder.Decode(&chunk, []byte(object))
		if err != nil {
			log.Fatal(err)
		}
		boxes := chunk.Append(nil, header)
		fmt.Printf("at tick %d: %d bytes of boxes, then %q\n", chunk.DecodeTime, len(boxes), payload)
	}
	// Output:
	// at tick 0: 112 bytes of boxes, then "first"
	// at tick 1024: 112 bytes of boxes, then "second"
}
