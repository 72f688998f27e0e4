package pay

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"gstlocmaf/internal/protect"
	"gstlocmaf/internal/protect/cpix"
)

// KeySettings are the properties that say what to encrypt with.
type KeySettings struct {
	Key, PSSH, CPIXFile string
	Scheme              string // as it is now, which may be too late for the stream
}

// Keys has what those last said. Any thread may Load it while the stream runs.
type Keys struct{ current atomic.Pointer[keySource] }

// keySource has a key, a document or an error, or none of them.
type keySource struct {
	key      *protect.ContentKey
	document *cpix.Document
	pssh     []byte
	scheme   string
	err      error
}

// Load reads the settings. A fault in them also stops the stream, which must not go on as if they had been taken.
func (k *Keys) Load(s KeySettings) error {
	source := new(keySource)
	source.err = source.read(s)
	k.current.Store(source)
	return source.err
}

// source may be called on nil.
func (k *Keys) source() *keySource {
	if k == nil || k.current.Load() == nil {
		return &noKeys
	}
	return k.current.Load()
}

var noKeys keySource

func (k *keySource) read(s KeySettings) (err error) {
	k.scheme = s.Scheme
	k.pssh, err = protect.ParsePSSH(s.PSSH)
	if err != nil {
		return fmt.Errorf("pssh is malformed: %w; give whole boxes in base64", err)
	}
	switch hasKey := strings.TrimSpace(s.Key) != ""; {
	case hasKey && s.CPIXFile != "":
		return errors.New("both key and cpix-file are set; leave one of them")
	case hasKey:
		k.key = new(protect.ContentKey)
		k.key.Key, err = protect.ParseKey(s.Key)
		if err != nil {
			return fmt.Errorf("key is malformed: %w", err)
		}
	case s.CPIXFile != "":
		k.document, err = cpix.ReadFile(s.CPIXFile)
		if err != nil {
			return errCPIX(err)
		}
	}
	return nil
}

func errCPIX(err error) error { return fmt.Errorf("cpix-file cannot be used: %w", err) }

// check returns what is wrong with the keys for a scheme, or for none.
func (k *keySource) check(scheme string) error {
	switch hasKey := k.key != nil || k.document != nil; {
	case k.err != nil:
		return k.err
	case scheme != "" && !hasKey:
		return fmt.Errorf("encryption=%s has no key; set key or cpix-file", scheme)
	case scheme == "" && k.scheme != "":
		return errors.New("encryption was set too late, so the media would go in the clear; set it before the element starts")
	case scheme == "" && (hasKey || k.pssh != nil):
		return errors.New("key, cpix-file or pssh is set, but encryption is none, so the media would go in the clear; " +
			"set encryption to cenc or cbcs before the element starts")
	}
	return nil
}

// keyFor returns a track's key as of now, with all its pssh boxes.
func (k *keySource) keyFor(track protect.Track, scheme string) (key protect.ContentKey, err error) {
	chosen := k.key
	if k.document != nil {
		chosen, err = k.document.KeyFor(track, time.Now())
		if err != nil {
			return key, errCPIX(err)
		}
	}
	if chosen.Scheme != "" && chosen.Scheme != scheme {
		return key, errCPIX(fmt.Errorf("its key %v is for the scheme %.8q, and encryption is %s; make them agree", chosen.ID.UUID(), chosen.Scheme, scheme))
	}
	key = *chosen
	key.PSSH = append(key.PSSH[:len(key.PSSH):len(key.PSSH)], k.pssh...)
	return key, nil
}
