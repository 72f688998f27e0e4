package varint

// Reader takes integers and byte strings off the front of a slice. Once a read
// passes the end, Short is set and every read returns zero, so that a parser
// checks once. No read allocates.
type Reader struct {
	Coding Coding
	Data   []byte // what is left to read
	Short  bool
}

// Uint reads one variable-length integer.
func (r *Reader) Uint() uint64 {
	if len(r.Data) > 0 && r.Data[0] < 64 {
		v := r.Data[0]
		r.Data = r.Data[1:]
		return uint64(v)
	}
	v, size := r.Coding.Read(r.Data)
	if size == 0 {
		r.Data = nil
		r.Short = true
	}
	r.Data = r.Data[size:]
	return v
}

// Next returns the next n bytes without copying them.
func (r *Reader) Next(n uint64) []byte {
	if n > uint64(len(r.Data)) {
		r.Data = nil
		r.Short = true
		return nil
	}
	b := r.Data[:n:n]
	r.Data = r.Data[n:]
	return b
}

// Bytes reads a length and returns that many bytes without copying them.
func (r *Reader) Bytes() []byte { return r.Next(r.Uint()) }

// AppendBytes appends b after its length, as Reader.Bytes reads it.
func (c Coding) AppendBytes(dst, b []byte) []byte {
	return append(c.Append(dst, uint64(len(b))), b...)
}
