package jsondoc_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"gstlocmaf/internal/jsondoc"
	mt "gstlocmaf/tests/mediatest"
)

const plain = `{"a":["é🎤",1],"b":"\\\",]"}`

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func nested(levels int) string { return strings.Repeat("[", levels) + strings.Repeat("]", levels) }

func TestDocumentsAsPeopleSaveThem(t *testing.T) {
	for name, text := range map[string]string{
		"plain":                plain,
		"white space":          "\r\n\t" + plain + " \r\n",
		"a byte-order mark":    "\ufeff" + plain,
		"a C string":           plain + "\n\x00",
		"UTF-16, little end":   inUTF16(plain+"\r\n", binary.LittleEndian),
		"UTF-16, big end":      inUTF16(plain, binary.BigEndian),
		"gzip":                 gzipped(plain),
		"UTF-16 and then gzip": gzipped(inUTF16(plain, binary.LittleEndian)),
	} {
		got, err := jsondoc.Clean([]byte(text))
		if err != nil || string(got) != plain {
			t.Errorf("%s becomes %q (%v)", name, got, err)
		}
	}
}

func TestTrailingCommas(t *testing.T) {
	for text, want := range map[string]string{
		`[1,2,]`:               `[1,2 ]`,
		"{\"a\":[{},],\r\n\t}": "{\"a\":[{} ] \r\n\t}",
		`["\",]",",}",]`:       `["\",]",",}" ]`,
		`["\\",]`:              `["\\" ]`,
	} {
		data := []byte(text)
		got, err := jsondoc.Clean(data)
		if err != nil || string(got) != want || string(data) != text {
			t.Errorf("%s becomes %s (%v), and is left as %s", text, got, err, data)
		}
	}
}

func TestUnreadableDocumentsNameTheCause(t *testing.T) {
	zipped := gzipped(plain)
	for text, want := range map[string]string{
		"":                            "not JSON",
		"[1,,]":                       "not JSON",
		"{} {}":                       "not JSON",
		"// a note\n{}":               "'/' looking for beginning of value, on line 1",
		"{\r\n\"a\":1,\r\n\"b\":NaN}": "on line 3",
		"[\n\"cut\nshort\"]":          "on line 2",
		"\"\xe9\"":                    "UTF-8",
		zipped[:4]:                    "gzip is damaged",
		zipped[:len(zipped)-1]:        "gzip is damaged",
	} {
		_, err := jsondoc.Clean([]byte(text))
		mt.WantError(t, err, want)
	}
}

func TestLimits(t *testing.T) {
	const values = 1 << 19
	list := func(items int) string { return "[0" + strings.Repeat(",0", items-1) + "]" }
	largest := `"` + strings.Repeat("a", jsondoc.MaxSize-2) + `"`
	for _, text := range []string{nested(32), list(values), largest, `["\"` + strings.Repeat("[,", values) + `"]`} {
		got, err := jsondoc.Clean([]byte(text))
		if err != nil || string(got) != text {
			t.Errorf("%.20s becomes %.20s (%v)", text, got, err)
		}
	}
	for _, c := range []struct{ text, want string }{
		{nested(33), "32 levels"},
		{list(values + 1), "524288 values"},
		{largest + " ", "16777216 bytes"},
		{gzipped(largest + " "), "16777216 bytes"},
		{"\xff\xfe" + strings.Repeat("\xac\x20", jsondoc.MaxSize/3), "16777216 bytes"}, // each € grows to three bytes
	} {
		_, err := jsondoc.Clean([]byte(c.text))
		mt.WantError(t, err, c.want)
	}
}

func TestMarshalLeavesMarkupAlone(t *testing.T) {
	got, err := jsondoc.Marshal([]string{`<a href="?b&c">`})
	if err != nil || string(got) != `["<a href=\"?b&c\">"]` {
		t.Errorf("%q (%v)", got, err)
	}
	_, err = jsondoc.Marshal(json.RawMessage("{"))
	mt.WantError(t, err, "unexpected end")
}

func FuzzClean(f *testing.F) {
	for _, text := range []string{
		plain, "\ufeff[{},\n]\x00", gzipped(plain), inUTF16(plain, binary.BigEndian), inUTF16("[1,]", binary.LittleEndian), nested(32),
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		original := bytes.Clone(data)
		got, err := jsondoc.Clean(data)
		if !bytes.Equal(data, original) {
			t.Fatalf("the input is changed to %q", data)
		}
		if err != nil {
			return
		}
		if !json.Valid(got) || !utf8.Valid(got) || json.Valid(data) && !bytes.Equal(got, bytes.TrimSpace(data)) {
			t.Fatalf("it becomes %q", got)
		}
		again, err := jsondoc.Clean(got)
		if err != nil || !bytes.Equal(again, got) {
			t.Fatalf("%q becomes %q (%v)", got, again, err)
		}
	})
}
