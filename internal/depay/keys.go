package depay

// Whether a protected track is decrypted, and how it gets its keys.

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"gstlocmaf/codec/cmaf"
	"gstlocmaf/internal/media"
	"gstlocmaf/internal/protect"
	"gstlocmaf/internal/task"
)

// Keys are those that the application has given. Any thread may Set them while the stream runs.
type Keys struct {
	mu      task.Cond
	secrets map[protect.ID]protect.Secret
	areSet  atomic.Bool
}

// Set replaces them, unless the text is malformed.
func (k *Keys) Set(text string) error {
	secrets, err := protect.ParseKeys(text)
	if err != nil {
		return fmt.Errorf("keys cannot be used: %w", err)
	}
	k.mu.Do(func() {
		k.secrets = secrets
		k.areSet.Store(len(secrets) > 0)
	})
	return nil
}

func (k *Keys) find(id protect.ID) (secret protect.Secret, found bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	secret, found = k.secrets[id]
	return secret, found
}

// decryption is the state of that.
type decryption struct {
	isChosen  bool               // for the current header
	decrypter *protect.Decrypter // nil while the track passes as it is
	decrypted []byte             // the payload of the current chunk
	inUse     *protect.Key       // which serves on when the application replaces it ahead of time
	requested protect.ID         // the last that the application was asked for
}

// mayDecrypt reports whether the next chunk may need that, and so must be whole.
func (d *Depayloader) mayDecrypt() bool {
	isProtected := d.header != nil && d.header.Scheme != ""
	return isProtected && (!d.isChosen || d.decrypter != nil || d.settings.Keys.areSet.Load())
}

// decrypt returns a chunk as it is to go out. Keys that are set while a track passes take effect with a group.
func (d *Depayloader) decrypt(c *cmaf.Chunk, payload []byte, startsGroup bool) (_ *cmaf.Chunk, _ []byte, err error) {
	if d.isChosen && d.decrypter == nil && startsGroup && d.needsWhole && d.mayDecrypt() {
		d.form, d.isChosen = unnegotiated, false
	}
	if err := d.chooseDecryption(); err != nil || d.decrypter == nil {
		return c, payload, err
	}
	c, d.decrypted, err = d.decrypter.Decrypt(c, payload)
	return c, d.decrypted, err
}

// mayPass reports whether downstream could have a use for the protected track.
func (d *Depayloader) mayPass() bool {
	isHopeless := d.settings.Autoplugged && d.settings.NoDecryptor != nil && d.settings.NoDecryptor()
	return !isHopeless && d.out.Accepts(media.AnyCMAF.WithHeader(d.header.Data))
}

// explainRefusal is for when downstream has failed, since qtdemux does not say that it lacks a decryptor.
func (d *Depayloader) explainRefusal() {
	if d.output != nil && d.output.Scheme != "" {
		d.warnings.Warn("refused", fmt.Errorf("the next element has failed on a track that is encrypted, with the key IDs %v; "+
			"to decrypt it here, set keys", protect.DefaultKeyIDs(d.output)))
	}
}

// chooseDecryption goes before the caps.
func (d *Depayloader) chooseDecryption() (err error) {
	keys := d.settings.Keys
	if d.isChosen {
		return nil
	}
	d.isChosen = true
	if d.header.Scheme == "" {
		if keys.areSet.Load() {
			d.warnings.Warn("clear", errors.New("keys is set, but the track is not protected, and plays all the same; "+
				"set encryption on its locmafpay, or take keys off here"))
		}
		return nil
	}
	// The keys are asked for at once, so that a clear lead gives the application time.
	ids := protect.DefaultKeyIDs(d.header)
	for _, id := range ids {
		d.request(id)
	}
	if !keys.areSet.Load() && d.mayPass() {
		return nil
	}
	d.decrypter, err = protect.NewDecrypter(d.header, d.findKey, &d.warnings)
	if err != nil {
		d.isChosen = false
		return err
	}
	d.output = d.decrypter.Header
	for _, id := range ids {
		d.warnIfMissing(id)
	}
	return nil
}

func (d *Depayloader) key(id protect.ID) (protect.Secret, bool) {
	secret, found := d.settings.Keys.find(id)
	if !found && d.inUse != nil && d.inUse.ID == id {
		return d.inUse.Secret, true
	}
	return secret, found
}

// request tells the application of a key that is missing. It may set it before the call returns.
func (d *Depayloader) request(id protect.ID) {
	if _, found := d.key(id); !found && id != d.requested && d.settings.KeyNeeded != nil {
		d.requested = id
		d.settings.KeyNeeded(id)
	}
}

func (d *Depayloader) warnIfMissing(id protect.ID) {
	if _, found := d.key(id); !found {
		d.warnings.Warn(id.String(), fmt.Errorf("the track is encrypted, and waits for the key with the ID %v; add it to keys", id))
	}
}

// findKey holds the stream until the application has given the key.
func (d *Depayloader) findKey(id protect.ID) (protect.Secret, error) {
	secret, found := d.key(id)
	if !found {
		d.request(id)
		d.warnIfMissing(id)
		ctx, keys := d.settings.Context(), d.settings.Keys
		found = keys.mu.Await(ctx, d.settings.KeyTimeout, func() bool {
			secret, found = keys.secrets[id]
			return found
		})
		if !found && ctx.Err() != nil {
			return secret, context.Cause(ctx)
		}
	}
	if !found {
		return secret, fmt.Errorf("the track is encrypted, and the key with the ID %v has not come within key-timeout; set keys=%[1]v:KEY", id)
	}
	if d.inUse == nil {
		d.inUse = new(protect.Key)
	}
	*d.inUse = protect.Key{ID: id, Secret: secret}
	return secret, nil
}
