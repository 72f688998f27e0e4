//go:build !unix

package transport

import "errors"

func (s *socket) setDSCP() error {
	if s.dscp != 0 {
		return errors.ErrUnsupported
	}
	return nil
}

func (*socket) addDSCP([]byte) {}
