package pay_test

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/pay"
	mt "gstlocmaf/tests/mediatest"
)

const plainText = "thirty-two bytes of plain audio."

func keyNumber(n int) string { return fmt.Sprintf("%032x:%032x", n, 0xabc+n) }

// encrypting takes chunks of 20 ms, in groups of 100.
type encrypting struct {
	*element
	t    *testing.T
	keys pay.Keys
	at   uint64
}

func startEncrypting(t *testing.T, s pay.Settings, keys pay.KeySettings) *encrypting {
	e := &encrypting{t: t}
	mt.Must(t, e.keys.Load(keys))
	s.Options, s.Scheme, s.Keys, s.GroupDuration = v02, "cbcs", &e.keys, max(s.GroupDuration, 100*ms)
	e.element = start(t, s)
	mt.Must(t, e.write(header, media.Untimed(0)))
	return e
}

// send returns a letter for each chunk: c if it comes out clear, else the number of its key. Each comes out at once.
func (e *encrypting) send(chunks int) (letters string, err error) {
	for range chunks {
		before := len(e.out.buffers)
		if err := e.write(mt.Frame(e.at, 20, true, plainText), media.Untimed(0)); err != nil {
			return letters, err
		}
		e.at += 20
		if strings.Contains(string(e.out.buffers[before]), plainText[:16]) {
			letters += "c"
		} else {
			letters += fmt.Sprint(e.header().Describe().KID[15])
		}
	}
	return letters, nil
}

func (e *encrypting) header() *cmaf.Header {
	_, digits, _ := strings.Cut(e.out.caps, "<")
	digits, _, _ = strings.Cut(digits, ">")
	h, err := cmaf.ParseHeader(mt.Hex(digits))
	mt.Must(e.t, err)
	return h
}

func (e *encrypting) want(letters string) {
	e.t.Helper()
	if got, err := e.send(len(letters)); got != letters || err != nil {
		e.t.Fatalf("got %s and %v, want %s", got, err, letters)
	}
}

func (e *encrypting) headers() int {
	return len(slices.DeleteFunc(slices.Clone(e.out.events), func(event string) bool { return event != "caps" }))
}

func TestClearLeadEndsWithAGroupAndNeverComesBack(t *testing.T) {
	first := pay.KeySettings{Key: keyNumber(1)}
	e := startEncrypting(t, pay.Settings{ClearLead: 100 * ms}, first)
	e.want("ccccc11111")
	e.Flush()
	e.at = 0
	mt.Must(t, e.write(header, media.Untimed(0)))
	e.want("11")

	startEncrypting(t, pay.Settings{ClearLead: 101 * ms}, first).want("cccccccccc1")
	startEncrypting(t, pay.Settings{ClearLead: 20 * ms, GroupDuration: time.Hour}, first).want(strings.Repeat("c", 101) + "11")
}

func TestNewKeyWaitsForTheNextGroup(t *testing.T) {
	e := startEncrypting(t, pay.Settings{}, pay.KeySettings{Key: keyNumber(1)})
	e.want("11")
	if head := len(e.out.buffers[1]) - len(plainText); head != 2 {
		t.Errorf("a steady head has %d bytes", head)
	}
	mt.Must(t, e.keys.Load(pay.KeySettings{Key: keyNumber(1)}))
	e.want("11111")
	pssh := mt.Box("pssh", 0, "some DRM system.", 0)
	mt.Must(t, e.keys.Load(pay.KeySettings{Key: keyNumber(2), PSSH: base64.StdEncoding.EncodeToString(pssh)}))
	e.want("11122")
	if got := e.header().Describe().PSSH; e.headers() != 2 || len(got) != 1 || !slices.Equal(got[0], pssh) {
		t.Errorf("there are %d headers, and the last has %q", e.headers(), got)
	}
}

func TestBadKeyWhilePlayingStopsTheStream(t *testing.T) {
	for key, words := range map[string]string{"": "has no key", "abc": "key is malformed", keyNumber(1)[:33] + keyNumber(2)[33:]: "the ID of an old one"} {
		e := startEncrypting(t, pay.Settings{}, pay.KeySettings{Key: keyNumber(1)})
		e.want("11111")
		_ = e.keys.Load(pay.KeySettings{Key: key})
		letters, err := e.send(1)
		mt.WantError(t, err, words)
		if letters != "" {
			t.Errorf("%q still comes out", letters)
		}
	}
}

func TestCPIXGivesTheKeyOfEachPeriodAndItsSystems(t *testing.T) {
	var keys, periods, rules string
	for n := 1; n <= 2; n++ {
		keys += fmt.Sprintf(`<ContentKey kid="%032x" explicitIV="AAAAAAAAAAAAAAAAAAAABw=="><Data><Secret><PlainValue>%s</PlainValue></Secret></Data></ContentKey>`,
			n, base64.StdEncoding.EncodeToString(mt.Key))
		periods += fmt.Sprintf(`<ContentKeyPeriod id="p%d" start="2000-01-01T0%d:00:00Z" end="2000-01-01T0%[1]d:00:00Z"/>`, n, n-1)
		rules += fmt.Sprintf(`<ContentKeyUsageRule kid="%032x"><KeyPeriodFilter periodId="p%[1]d"/><AudioFilter maxChannels="2"/></ContentKeyUsageRule>`, n)
	}
	const fairPlay = "94ce86fb-07ff-4f43-adb8-93d2fa968ca2"
	path := mt.Save(t, fmt.Appendf(nil, `<CPIX><ContentKeyList>%s</ContentKeyList><ContentKeyPeriodList>%s</ContentKeyPeriodList>`+
		`<DRMSystemList><DRMSystem kid="%032x" systemId=%q/></DRMSystemList><ContentKeyUsageRuleList>%s</ContentKeyUsageRuleList></CPIX>`,
		keys, periods, 1, fairPlay, rules))
	synctest.Test(t, func(t *testing.T) {
		e := startEncrypting(t, pay.Settings{}, pay.KeySettings{CPIXFile: path})
		e.want("11")
		constantIV := mt.Pack(uint8(16), 0, 0, 0, 7)
		if h := e.header(); !strings.Contains(e.out.caps, fmt.Sprintf("%x", fairPlay)) || h.Describe().PSSH != nil || !strings.Contains(string(h.Data), string(constantIV)) {
			t.Errorf("the caps are %s", e.out.caps)
		}
		time.Sleep(time.Hour)
		e.want("11122")
		time.Sleep(time.Hour)
		_, err := e.send(5)
		mt.WantError(t, err, "no usage rule matches audio of 2 channels at 2000-01-01T02:00:00Z")
	})
}
