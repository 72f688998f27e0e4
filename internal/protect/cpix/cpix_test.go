package cpix

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"gstlocmaf/internal/protect"
	mt "gstlocmaf/tests/mediatest"
)

const (
	widevine = "edef8ba9-79d6-4ace-a3c8-27dcd51d21ed"
	fairPlay = "94ce86fb-07ff-4f43-adb8-93d2fa968ca2"
)

var (
	encode = base64.StdEncoding.EncodeToString
	pssh   = mt.Box("pssh", 0, mt.Hex(strings.ReplaceAll(widevine, "-", "")), 4, "mock")
	noon   = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
)

// Key n has that number for each byte of its ID, and 0xa0 more for each of its own.
func kid(n byte) string    { return protect.ID(bytes.Repeat([]byte{n}, 16)).UUID() }
func secret(n byte) string { return encode(bytes.Repeat([]byte{0xa0 + n}, 16)) }

func key(n byte, attributes string) string {
	return fmt.Sprintf("<cpix:ContentKey kid=%q %s>\n<cpix:Data><pskc:Secret>\n<pskc:PlainValue>%s</pskc:PlainValue>\n"+
		"</pskc:Secret></cpix:Data></cpix:ContentKey>\n", kid(n), attributes, secret(n))
}

func usage(n byte, attributes, filters string) string {
	return fmt.Sprintf("<cpix:ContentKeyUsageRule kid=%q %s>%s</cpix:ContentKeyUsageRule>\n", kid(n), attributes, filters)
}

func list(name string, items ...string) string {
	return fmt.Sprintf("<cpix:%sList>\n%s</cpix:%[1]sList>\n", name, strings.Join(items, ""))
}

func file(lists ...string) string {
	return `<?xml version="1.0" encoding="UTF-8"?>` + "\n" +
		`<cpix:CPIX xmlns:cpix="urn:dashif:org:cpix" xmlns:pskc="urn:ietf:params:xml:ns:keyprov:pskc" contentId="café">` + "\n" +
		strings.Join(lists, "") + "</cpix:CPIX>\n"
}

func withRules(rules ...string) string {
	return file(list("ContentKey", key(1, ""), key(2, ""), key(3, "")), list("ContentKeyPeriod",
		`<cpix:ContentKeyPeriod id="am" start="2029-12-31T11:30:00+01:00" duration="P1DT1H30M"/>`,
		`<cpix:ContentKeyPeriod id="pm" start="2030-01-01T12:00:00" end="2030-01-02T00:00:00"/>`,
		`<cpix:ContentKeyPeriod id="counted" index="7"/>`), list("ContentKeyUsageRule", rules...))
}

var whole = file(
	list("ContentKey", key(1, `commonEncryptionScheme="cbcs" explicitIV="`+encode([]byte("sixteen bytes iv"))+`"`), key(2, "")),
	list("DRMSystem",
		fmt.Sprintf(`<cpix:DRMSystem kid=%q systemId=%q><cpix:PSSH/><cpix:ContentProtectionData robustness="HW_SECURE_ALL">%s</cpix:ContentProtectionData></cpix:DRMSystem>`,
			kid(1), widevine, encode([]byte("<cenc:pssh>"+encode(pssh)+"</cenc:pssh><dashif:Laurl>https://w.example/?a&amp;b</dashif:Laurl>"))),
		fmt.Sprintf(`<cpix:DRMSystem kid=%q systemId=%q><cpix:URIExtXKey>c2tkOi8v</cpix:URIExtXKey></cpix:DRMSystem>`, kid(1), fairPlay),
		fmt.Sprintf(`<cpix:DRMSystem kid=%q systemId=%q><cpix:PSSH>%s</cpix:PSSH></cpix:DRMSystem>`, kid(2), widevine, encode(pssh))),
	list("ContentKeyUsageRule", usage(1, "", "<cpix:VideoFilter/>"), usage(2, "", "<cpix:AudioFilter/>")))

func inUTF16(text string, order binary.ByteOrder) string {
	data, _ := binary.Append(nil, order, utf16.Encode([]rune("\ufeff"+text)))
	return string(data)
}

func TestDocumentIsReadHoweverItWasSaved(t *testing.T) {
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(whole) }
	for name, text := range map[string]string{
		"as it is":                 whole,
		"with a mark and CRLF":     "\ufeff" + replace("\n", "\r\n"),
		"UTF-16":                   inUTF16(replace("UTF-8", "utf-16"), binary.LittleEndian),
		"UTF-16, declared as 8":    inUTF16(whole, binary.BigEndian),
		"UTF-8, declared as 16":    replace("UTF-8", "utf-16"),
		"Latin-1":                  replace("UTF-8", "ISO-8859-1", "é", "\xe9"),
		"with no prefixes":         replace("xmlns:cpix", "xmlns", "cpix:", ""),
		"after a blank line":       "\n  " + replace("<cpix:Data>", "<!-- a comment --><cpix:Data>"),
		"with wrapped base64":      replace(secret(1), "\n\t"+secret(1)[:8]+"&#13;\n\t"+secret(1)[8:]+"\n"),
		"with IDs as Windows does": replace(widevine, "{"+strings.ToUpper(widevine)+"}"),
	} {
		t.Run(name, func(t *testing.T) {
			d, err := ReadFile(mt.Save(t, []byte(text)))
			mt.Must(t, err)
			video, err := d.KeyFor(protect.Track{IsVideo: true}, noon)
			mt.Must(t, err)
			audio, err := d.KeyFor(protect.Track{}, noon)
			mt.Must(t, err)
			got := fmt.Sprintln(video.ID.UUID(), encode(video.Secret[:]), video.Scheme, string(video.ConstantIV), encode(video.PSSH),
				video.Systems[0].LaURL.URL, video.Systems[0].Robustness, video.Systems[1].SystemID, audio.ID.UUID(), encode(audio.PSSH), len(audio.Systems))
			if want := fmt.Sprintln(kid(1), secret(1), "cbcs sixteen bytes iv", encode(pssh), "https://w.example/?a&b", "HW_SECURE_ALL", fairPlay, kid(2), encode(pssh), 1); got != want {
				t.Errorf("\n got %swant %s", got, want)
			}
		})
	}
}

func TestUsageRulesChooseTheKey(t *testing.T) {
	sd := protect.Track{IsVideo: true, Pixels: 768 * 576, Framerate: 30}
	uhd := protect.Track{IsVideo: true, Pixels: 3840 * 2160, Framerate: 50, IsHDR: true, Bitrate: 20e6, Label: "main"}
	stereo := protect.Track{Channels: 2}
	two := func(first, second string) string { return withRules(usage(1, "", first), usage(2, "", second)) }
	for _, c := range []struct {
		text  string
		track protect.Track
		want  string // a key's ID, or part of the error
	}{
		{file(list("ContentKey", key(3, ""))), stereo, kid(3)},
		{withRules(), stereo, "has 3 keys, and no ContentKeyUsageRule"},
		{two(`<VideoFilter maxPixels="442368"/>`, `<VideoFilter minPixels="442369"/>`), sd, kid(1)},
		{two(`<VideoFilter maxPixels="442368"/>`, `<VideoFilter minPixels="442369"/>`), uhd, kid(2)},
		{two(`<VideoFilter maxPixels="442368"/>`, `<VideoFilter minPixels="442369"/>`), stereo, "no usage rule matches audio of 2 channels"},
		{two(`<VideoFilter maxFps="30"/>`, `<VideoFilter minFps="30"/>`), sd, kid(1)},
		{two(`<VideoFilter hdr="false"/>`, `<VideoFilter hdr="1" wcg="false"/>`), uhd, kid(2)},
		{two(`<AudioFilter minChannels="3"/>`, `<AudioFilter minChannels="8"/><AudioFilter maxChannels="2"/>`), stereo, kid(2)},
		{two(`<VideoFilter/><AudioFilter/>`, `<VideoFilter/>`), sd, kid(2)},
		{two(`<BitrateFilter maxBitrate="5000000"/>`, `<BitrateFilter minBitrate="5000001"/>`), uhd, kid(2)},
		{two(`<BitrateFilter maxBitrate="5000000"/>`, `<AudioFilter/>`), sd, "goes by the bitrate, which the stream does not state"},
		{two(`<BitrateFilter maxBitrate="5000000"/><VideoFilter/>`, `<AudioFilter/>`), stereo, kid(2)},
		{two(`<LabelFilter label="main"/>`, `<LabelFilter label="other"/>`), uhd, kid(1)},
		{two(`<KeyPeriodFilter periodId="am"/>`, `<KeyPeriodFilter periodId="pm"/>`), sd, kid(2)},
		{two(`<VideoFilter/>`, ""), sd, "the rules of both"},
		{withRules(usage(1, `intendedTrackType="AUDIO"`, ""), usage(2, `intendedTrackType="HD"`, "")), sd, kid(2)},
	} {
		d, err := Parse([]byte(c.text))
		mt.Must(t, err)
		k, err := d.KeyFor(c.track, noon)
		if isID := strings.Count(c.want, "-") == 4; !isID {
			mt.WantError(t, err, c.want)
		} else if err != nil || k.ID.UUID() != c.want {
			t.Errorf("%s\ngives %+v %v and %v, want %s", c.text, c.track, k, err, c.want)
		}
	}
}

func TestFaultsAreNamedAndQuoteNoKey(t *testing.T) {
	replace := func(old, new string) string { return strings.Replace(whole, old, new, 1) }
	for words, text := range map[string]string{
		"not XML":                          kid(1) + ":" + secret(1),
		"not well-formed XML, at line 6":   replace(secret(1), "&"+secret(1)),
		"root element is not CPIX":         "<MPD/>",
		"has no ContentKey":                file(),
		"number 1 has a kid that is not":   replace(kid(1), secret(1)),
		"number 2 has the kid of an":       replace(kid(2), kid(1)),
		"is encrypted":                     strings.ReplaceAll(whole, "PlainValue", "EncryptedValue"),
		"has no PlainValue":                replace(secret(1), ""),
		"PlainValue that is not 16 bytes":  replace(secret(1), secret(1)[:20]),
		"explicitIV that is not 16 bytes":  replace(`explicitIV="`, `explicitIV="AAAA`),
		"key hierarchy":                    replace("explicitIV", "dependsOnKey"),
		"systemId that is not a UUID":      replace(widevine, "widevine"),
		"PSSH that cannot be used":         replace("<cpix:PSSH/>", "<cpix:PSSH>AAAA</cpix:PSSH>"),
		"ContentProtectionData that":       replace(`">PG`, `">PGE+PG`),
		"which the document lacks":         withRules(usage(9, "", "")),
		`filter "MoodFilter"`:              withRules(usage(1, "", "<MoodFilter/>")),
		"malformed number":                 withRules(usage(1, "", `<VideoFilter maxPixels="`+secret(1)+`"/>`)),
		"Period that the document lacks":   withRules(usage(1, "", `<KeyPeriodFilter periodId="night"/>`)),
		"Period with no start or end":      withRules(usage(1, "", `<KeyPeriodFilter periodId="counted"/>`)),
		"over the limit of 4194304 bytes":  whole + strings.Repeat(" ", maxSize),
		"over the limit of 65536 elements": file(strings.Repeat("<a/>", maxElements)),
		"or of 32 levels":                  file(strings.Repeat("<a>", maxNesting)),
	} {
		_, err := Parse([]byte(text))
		mt.WantError(t, err, words)
		if strings.Contains(err.Error(), secret(1)[:12]) {
			t.Errorf("%q has the key", err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(whole))
	f.Add([]byte(inUTF16(whole, binary.LittleEndian)))
	f.Add([]byte(withRules(usage(1, `intendedTrackType="HD"`, `<KeyPeriodFilter periodId="am"/><VideoFilter minFps="1" hdr="true"/><LabelFilter label=""/>`))))
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := Parse(data)
		if err != nil {
			return
		}
		for _, track := range []protect.Track{{IsVideo: true, Pixels: 1 << 20}, {Channels: 2}} {
			k, err := d.KeyFor(track, noon)
			if err != nil {
				continue
			}
			if _, err := protect.ParsePSSH(encode(k.PSSH)); err != nil || d.keys[k.ID] != k || len(k.ConstantIV)%16 != 0 {
				t.Fatalf("it gives %+v, and %v", k, err)
			}
		}
	})
}
