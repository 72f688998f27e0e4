package gstx

import (
	"runtime"
	"strings"
	"sync"
	"testing"
	"unsafe"

	"github.com/go-gst/go-gst/gst"
)

// A long text keeps GStreamer busy copying, which gives a finalizer the time to free it.
func TestAFieldSurvivesTheCollectorWhileItIsCopied(t *testing.T) {
	gst.Init(nil)
	var collector sync.WaitGroup
	collector.Go(func() {
		for t.Context().Err() == nil {
			runtime.GC()
		}
	})
	t.Cleanup(collector.Wait)
	text := strings.Repeat("a", 40<<20)
	for range 5 {
		s := gst.FromGstStructureUnsafe(unsafe.Pointer(newStructure("test", Fields{"text": text})))
		got, err := s.GetValue("text")
		s.Free()
		if err != nil || got != text {
			t.Fatalf("the field has changed: %v", err)
		}
	}
}
