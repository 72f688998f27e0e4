package loc

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"math"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/kvp"
)

// Scheme is the catalog's encryptionScheme for Secure Objects.
const Scheme = "moq-secure-objects"

// The cipher suites that MSF lists, by their names in the catalog.
const (
	AES128GCM     = "aes-128-gcm-sha256"
	AES256GCM     = "aes-256-gcm-sha512"
	AES128CTRHMAC = "aes-128-ctr-hmac-sha256-80"
)

// Property types of Secure Objects.
const (
	keyID         = 0x02
	encryptedList = 0x0a
	padding       = 0x32
)

const (
	nonceSize = 12
	// maxObjects is the most that one key may seal: years of live frames.
	maxObjects = 1 << 32
)

var suites = map[string]struct {
	id      uint16
	hash    func() hash.Hash
	keySize int
}{
	AES128CTRHMAC: {1, sha256.New, 48},
	AES128GCM:     {4, sha256.New, 16},
	AES256GCM:     {5, sha512.New, 32},
}

// ErrNotAuthentic is returned for an object that fails authentication.
var ErrNotAuthentic = errors.New("an object failed authentication: the key is wrong, or the object was altered or replayed")

// Key protects the objects of one track (draft-ietf-moq-secure-objects). What
// it seals and authenticates always uses vi64, whatever the MOQT draft, because
// sealing an object twice under one nonce would give the key away.
type Key struct {
	id     uint64
	aead   sealer
	salt   []byte
	sealed uint64
}

type sealer interface {
	Seal(dst, nonce, plaintext, aad []byte) []byte
	Open(dst, nonce, ciphertext, aad []byte) ([]byte, error)
}

// NewKey derives a track's key from its base key.
func NewKey(suite string, base []byte, id uint64, namespace []string, track string) (*Key, error) {
	s, ok := suites[suite]
	switch {
	case !ok:
		return nil, fmt.Errorf("the cipher suite %q is not supported; use %s, %s or %s", suite, AES128GCM, AES256GCM, AES128CTRHMAC)
	case len(base) < 16:
		return nil, fmt.Errorf("the key has %d bytes; give at least 16, as 32 hex digits", len(base))
	}
	name := varint.VI64.Append(nil, uint64(len(namespace)))
	for _, field := range namespace {
		name = varint.VI64.AppendBytes(name, []byte(field))
	}
	name = varint.VI64.AppendBytes(name, []byte(track))
	context := string(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(name, s.id), id))
	key, keyErr := hkdf.Key(s.hash, base, nil, "MOQ 1.0 Secure Objects Secret key "+context, s.keySize)
	salt, saltErr := hkdf.Key(s.hash, base, nil, "MOQ 1.0 Secret salt "+context, nonceSize)
	if err := errors.Join(keyErr, saltErr); err != nil {
		return nil, err
	}
	k := &Key{id: id, salt: salt}
	if suite == AES128CTRHMAC {
		block, err := aes.NewCipher(key[:16])
		k.aead = ctrHMAC{block, key[16:]}
		return k, err
	}
	block, err := aes.NewCipher(key)
	if err == nil {
		k.aead, err = cipher.NewGCM(block)
	}
	return k, err
}

// Identity is what ties a secure object to its place in its track.
type Identity struct {
	Group, Object uint64
	Priority      uint8
}

func (k *Key) inputs(at Identity, immutable []byte) (nonce, aad []byte, err error) {
	if at.Object > math.MaxUint32 {
		return nil, nil, errors.New("a secure object's ID is over 32 bits; start groups more often")
	}
	aad = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, at.Group), uint32(at.Object))
	nonce = make([]byte, nonceSize)
	subtle.XORBytes(nonce, k.salt, aad)
	return nonce, append(append(aad, at.Priority), immutable...), nil
}

// Seal returns the encrypted object payload, and adds the Key ID to the public
// properties. private may be nil. No Identity may be sealed twice.
func (k *Key) Seal(at Identity, frame []byte, public, private *Properties) ([]byte, error) {
	k.sealed++
	if k.sealed > maxObjects {
		return nil, errors.New("the key has reached its limit of 2^32 objects; set a new key")
	}
	public.Immutable = kvp.List{{Type: keyID, Value: k.id}}.Append(nil, varint.VI64)
	nonce, aad, err := k.inputs(at, public.Immutable)
	if err != nil {
		return nil, err
	}
	plaintext := varint.VI64.AppendBytes(make([]byte, 0, len(frame)+64), frame)
	if private != nil {
		// The list's type takes 16 bits, unlike any other.
		plaintext = varint.VI64.AppendBytes(append(plaintext, 0, encryptedList), private.Append(nil, varint.VI64))
	}
	return k.aead.Seal(plaintext[:0], nonce, plaintext, aad), nil
}

// KeyID returns the Key ID among an object's immutable properties.
func (p *Properties) KeyID() (id uint64, ok bool) {
	list, _ := kvp.Parse(p.Immutable, varint.VI64)
	pair, ok := list.Find(keyID)
	return pair.Value, ok
}

// Open returns the frame in an encrypted payload. p holds the object's public
// properties, and gains the private ones.
func (k *Key) Open(at Identity, payload []byte, p *Properties) ([]byte, error) {
	nonce, aad, err := k.inputs(at, p.Immutable)
	if err != nil {
		return nil, err
	}
	plaintext, err := k.aead.Open(nil, nonce, payload, aad)
	if err != nil {
		return nil, ErrNotAuthentic
	}
	r := varint.Reader{Data: plaintext}
	frame := r.Bytes()
	if len(r.Data) == 0 && !r.Short {
		return frame, nil
	}
	listType := string(r.Next(2))
	private, err := kvp.Parse(r.Bytes(), varint.VI64)
	_, padded := private.Find(padding)
	readable := err == nil || padded // what follows padding need not be pairs
	if r.Short || listType != "\x00\x0a" || !readable {
		return nil, errors.New("a secure object's contents are malformed")
	}
	p.set(private)
	return frame, nil
}

// ctrHMAC is AES-CTR with HMAC-SHA256 cut to 80 bits (RFC 9605, 4.5.1).
type ctrHMAC struct {
	block   cipher.Block
	authKey []byte
}

const tagSize = 10

func (c ctrHMAC) tag(nonce, aad, ciphertext []byte) []byte {
	mac := hmac.New(sha256.New, c.authKey)
	_ = binary.Write(mac, binary.BigEndian, [3]uint64{uint64(len(aad)), uint64(len(ciphertext)), tagSize})
	mac.Write(nonce)
	mac.Write(aad)
	mac.Write(ciphertext)
	return mac.Sum(nil)[:tagSize]
}

func (c ctrHMAC) crypt(dst, nonce, text []byte) []byte {
	out := append(dst, text...)
	cipher.NewCTR(c.block, append(nonce[:nonceSize:nonceSize], 0, 0, 0, 0)).XORKeyStream(out[len(dst):], out[len(dst):])
	return out
}

func (c ctrHMAC) Seal(dst, nonce, plaintext, aad []byte) []byte {
	out := c.crypt(dst, nonce, plaintext)
	return append(out, c.tag(nonce, aad, out[len(dst):])...)
}

func (c ctrHMAC) Open(dst, nonce, sealed, aad []byte) ([]byte, error) {
	split := len(sealed) - tagSize
	if split < 0 || !hmac.Equal(c.tag(nonce, aad, sealed[:split]), sealed[split:]) {
		return nil, ErrNotAuthentic
	}
	return c.crypt(dst, nonce, sealed[:split]), nil
}
