package pipelines

// The properties that no larger test depends on.

import (
	"fmt"
	"strings"
	"testing"

	"gstlocmaf/internal/moqt/wire"
	"gstlocmaf/tests/launch"
	mt "gstlocmaf/tests/mediatest"
)

func TestMaxObjectSize(t *testing.T) {
	const small = " max-object-size=1024 "
	for name, rest := range map[string]string{
		"locmafpay":   "! locmafpay" + small + "! fakesink",
		"locmafdepay": "! locmafpay ! locmafdepay" + small + "! fakesink",
		"CMAF":        "!" + listener + small,
		"LOCMAF":      "! locmafpay !" + listener + small,
		"LOC":         "! audio/x-opus,channel-mapping-family=0 !" + listener + small,
	} {
		t.Run(name, func(t *testing.T) {
			f := parallel(t)
			clip := mt.Pack(mt.Init{}.Bytes(), mt.Frame(0, 1024, true, strings.Repeat("x", 1025)))
			launch.Drive(t, f.source("in", clip)+rest).Fails("limit of 1024", "max-object-size")
		})
	}
}

func TestMaxConnectionsAndReconnect(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, audio(0)+opus+"!"+listener+"max-connections=1")
	source := caller(publisher, "src")
	first := launch.Drive(t, source+"reconnect=false ! fakesink name=a")
	first.AwaitMore("a", 1)
	launch.Drive(t, source+"! fakesink").Await("^message moq-disconnected.*max-connections")
	first.AwaitMore("a", 1)
	publisher.Kill()
	first.Fails("lost the connection", "reconnect=true")
}

func TestVODEndsAfterItsDuration(t *testing.T) {
	t.Parallel()
	launch.Drive(t, notLive(audio(0.1))+opus+"!"+listener+"ending=vod vod-duration=1000000").Succeeds()
}

func TestCatalogTrackCanHaveAnotherName(t *testing.T) {
	t.Parallel()
	publisher := launch.Launch(t, audio(0)+opus+"!"+strings.Replace(listener, "--catalog", "--index", 1))
	source := strings.Replace(caller(publisher, "auto"), "--catalog", "--index", 1)
	launch.Drive(t, source).Fails(`the catalog is \"index\"`)
	launch.Drive(t, source+"catalog-track=index").AwaitMore("audio_0", 1)
}

func TestLOCMAFVarintOverridesTheDraft(t *testing.T) {
	f := parallel(t)
	// A full header with a duration of 1024 in QUIC's coding, where the session has vi64.
	tracks := script{
		"catalog": catalogs(catalogWith(`{"name":"a","packaging":"locmaf","locmafVersion":"0.2","role":"audio",` + initData(mt.Init{}) + `}`)),
		"a":       {{wire.Object{Payload: mt.Hex("17 07 044400 0a00 0e01 78")}}},
	}
	launch.Drive(t, tracks.serve(t, "src")+"! fakesink").Fails("try the other locmaf-varint")
	launch.Drive(t, tracks.serve(t, "src")+"locmaf-varint=quic ! locmafdepay"+f.sink("out")).Succeeds()
	if got := f.track("out").Samples(); len(got) != 1 || got[0].Duration != 1024 {
		t.Fatalf("got %+v", got)
	}
}

func TestCMF2SendsTheDefaultsThatTrexHas(t *testing.T) {
	f := parallel(t)
	clip := f.source("in", mt.Pack(mt.Init{Duration: 8, Flags: 0x02000000}.Bytes(), mt.Frame(0, 8, true, "x")))
	for cmf2, want := range map[bool]string{false: "17 04 0a00 0e01 78", true: "17 0a 0201 0408 0804 0a00 0e01 78"} {
		launch.Launch(t, clip+fmt.Sprint("! locmafpay cmf2=", cmf2)+f.sink("out")).Succeeds()
		if got := mt.File(t, f.path("out")); string(got) != string(mt.Hex(want)) {
			t.Errorf("with cmf2=%v got %x, want %s", cmf2, got, want)
		}
	}
}
