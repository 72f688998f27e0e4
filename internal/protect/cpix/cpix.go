// Package cpix reads the keys in a document of DASH-IF's Content Protection Information Exchange
// format, and chooses one for a track by its usage rules. A Document does not change once it is read.
//
// No error quotes the document's text, which may be a key.
package cpix

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"gstlocmaf/codec/msf"
	"gstlocmaf/internal/protect"
)

// Limits on a document.
const (
	maxSize     = 4 << 20
	maxElements = 1 << 16
	maxNesting  = 32
	// pipePatience is how long the writer of a pipe has.
	pipePatience = 5 * time.Second
)

// Document is what one says.
type Document struct {
	keys    map[protect.ID]*protect.ContentKey
	rules   []rule
	periods map[string]period
}

// document is its XML. Namespaces are not checked, since tools get them wrong.
type document struct {
	XMLName xml.Name
	Keys    []contentKey `xml:"ContentKeyList>ContentKey"`
	Systems []drmSystem  `xml:"DRMSystemList>DRMSystem"`
	Periods []period     `xml:"ContentKeyPeriodList>ContentKeyPeriod"`
	Rules   []rule       `xml:"ContentKeyUsageRuleList>ContentKeyUsageRule"`
}

type contentKey struct {
	KID       string    `xml:"kid,attr"`
	IV        string    `xml:"explicitIV,attr"`
	Scheme    string    `xml:"commonEncryptionScheme,attr"`
	Parent    string    `xml:"dependsOnKey,attr"`
	Plain     string    `xml:"Data>Secret>PlainValue"`
	Encrypted *struct{} `xml:"Data>Secret>EncryptedValue"`
}

type drmSystem struct {
	KID      string `xml:"kid,attr"`
	SystemID string `xml:"systemId,attr"`
	PSSH     string `xml:"PSSH"`
	ForDASH  struct {
		Children   string `xml:",chardata"` // of a ContentProtection element, in base64
		Robustness string `xml:"robustness,attr"`
	} `xml:"ContentProtectionData"`
}

// ReadFile reads one from a file or a pipe.
func ReadFile(path string) (*Document, error) {
	// Opening a pipe that has no writer would else wait for ever.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()                                     //nolint:errcheck // it is only read
	_ = f.SetReadDeadline(time.Now().Add(pipePatience)) // a plain file has none
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(data)
}

// Parse reads one in UTF-8, or in UTF-16 after a byte-order mark.
func Parse(data []byte) (*Document, error) {
	if len(data) > maxSize {
		return nil, fmt.Errorf("it is over the limit of %d bytes", maxSize)
	}
	var in document
	if err := unmarshal(data, &in); err != nil {
		return nil, err
	}
	if in.XMLName.Local != "CPIX" {
		return nil, errors.New("its root element is not CPIX")
	}
	d := &Document{keys: map[protect.ID]*protect.ContentKey{}, rules: in.Rules, periods: map[string]period{}}
	for i, k := range in.Keys {
		if err := d.addKey(k); err != nil {
			return nil, fmt.Errorf("its ContentKey number %d %w", i+1, err)
		}
	}
	if len(d.keys) == 0 {
		return nil, errors.New("it has no ContentKey")
	}
	for i, s := range in.Systems {
		if err := d.addSystem(s); err != nil {
			return nil, fmt.Errorf("its DRMSystem number %d %w", i+1, err)
		}
	}
	for _, p := range in.Periods {
		if p.Length.Duration > 0 && !p.Start.IsZero() {
			p.End.Time = p.Start.Add(p.Length.Duration)
		}
		d.periods[p.ID] = p
	}
	for i := range d.rules {
		if err := d.resolve(&d.rules[i]); err != nil {
			return nil, fmt.Errorf("its ContentKeyUsageRule number %d %w", i+1, err)
		}
	}
	return d, nil
}

// unmarshal passes over the declared encoding, which editors leave as it was when they save in another.
// All that is read of a document is ASCII, but for labels.
func unmarshal(data []byte, into any) error {
	text := transform.NewReader(bytes.NewReader(data), unicode.BOMOverride(unicode.UTF8.NewDecoder()))
	tokens := &limiter{Decoder: xml.NewDecoder(text)}
	tokens.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	err := xml.NewTokenDecoder(tokens).Decode(into)
	line, _ := tokens.InputPos()
	switch _, isSyntax := errors.AsType[*xml.SyntaxError](err); {
	case err == nil, errors.Is(err, errTooLarge):
		return err
	case errors.Is(err, io.EOF):
		return errors.New("it is not XML")
	case isSyntax:
		return fmt.Errorf("it is not well-formed XML, at line %d", line)
	}
	return fmt.Errorf("it has a malformed number, boolean, time or declaration, at line %d", line)
}

var errTooLarge = fmt.Errorf("it is over the limit of %d elements, or of %d levels", maxElements, maxNesting)

// limiter is an xml.TokenReader.
type limiter struct {
	*xml.Decoder
	elements, depth int
}

func (l *limiter) Token() (xml.Token, error) {
	token, err := l.Decoder.Token()
	switch token.(type) {
	case xml.StartElement:
		l.elements++
		l.depth++
	case xml.EndElement:
		l.depth--
	}
	if l.elements > maxElements || l.depth > maxNesting {
		return nil, errTooLarge
	}
	return token, err
}

var errKID = errors.New("has a kid that is not a UUID")

func (d *Document) addKey(in contentKey) error {
	id, isUUID := protect.ParseID(in.KID)
	secret, secretErr := protect.DecodeBase64(in.Plain)
	iv, ivErr := protect.DecodeBase64(in.IV)
	switch {
	case !isUUID:
		return errKID
	case d.keys[id] != nil:
		return errors.New("has the kid of an earlier one")
	case in.Encrypted != nil:
		return errors.New("is encrypted; ask the key server for a document with clear keys")
	case in.Parent != "":
		return errors.New("is part of a key hierarchy, which is not supported")
	case secretErr == nil && len(secret) == 0:
		return errors.New("has no PlainValue; give the key server's answer, and not the request")
	case secretErr != nil || len(secret) != len(protect.Secret{}):
		return errors.New("has a PlainValue that is not 16 bytes in base64")
	case ivErr != nil || len(iv) != 0 && len(iv) != 8 && len(iv) != 16:
		return errors.New("has an explicitIV that is not 16 bytes in base64")
	}
	k := &protect.ContentKey{Key: protect.Key{ID: id, Secret: protect.Secret(secret)}, Scheme: strings.ToLower(strings.TrimSpace(in.Scheme))}
	if len(iv) > 0 {
		k.ConstantIV = append(iv, make([]byte, 16-len(iv))...)
	}
	d.keys[id] = k
	return nil
}

func (d *Document) keyNamed(kid string) (*protect.ContentKey, error) {
	id, isUUID := protect.ParseID(kid)
	switch {
	case !isUUID:
		return nil, errKID
	case d.keys[id] == nil:
		return nil, fmt.Errorf("is for the key %v, which the document lacks", id.UUID())
	}
	return d.keys[id], nil
}

// forDASH is ContentProtectionData, whose children's names are written in several cases.
type forDASH struct {
	Children []struct {
		XMLName xml.Name
		Text    string `xml:",chardata"`
	} `xml:",any"`
}

func (d *Document) addSystem(in drmSystem) error {
	k, err := d.keyNamed(in.KID)
	if err != nil {
		return err
	}
	id, isUUID := protect.ParseID(in.SystemID)
	if !isUUID {
		return errors.New("has a systemId that is not a UUID")
	}
	var dash forDASH
	children, err := protect.DecodeBase64(in.ForDASH.Children)
	if err != nil || unmarshal([]byte("<a>"+string(children)+"</a>"), &dash) != nil {
		return errors.New("has ContentProtectionData that is not XML in base64")
	}
	system, pssh := msf.DRMSystem{SystemID: id.UUID(), Robustness: in.ForDASH.Robustness}, strings.TrimSpace(in.PSSH)
	for _, child := range dash.Children {
		switch name, text := strings.ToLower(child.XMLName.Local), strings.TrimSpace(child.Text); {
		case text == "":
		case name == "pssh" && pssh == "":
			pssh = text
		case name == "laurl":
			system.LaURL = &msf.Service{URL: text}
		case name == "certurl":
			system.CertURL = &msf.Service{URL: text}
		case name == "authzurl":
			system.AuthzURL = &msf.Service{URL: text}
		}
	}
	boxes, err := protect.ParsePSSH(pssh)
	if err != nil {
		return fmt.Errorf("has a PSSH that cannot be used: %w", err)
	}
	k.PSSH, k.Systems = append(k.PSSH, boxes...), append(k.Systems, system)
	return nil
}
