package codecs

// bitReader reads the headers of every frame that is encrypted, so unlike the libraries' it does not
// allocate. Past the end it returns zeros, and fails.
type bitReader struct {
	data []byte
	// escaped says that data has the emulation prevention bytes of a NAL unit.
	escaped bool
	failed  bool

	size    int // the bytes that it has begun
	current byte
	left    int // bits of that
	zeros   int // bytes in a row
}

func (r *bitReader) load() {
	const emulationPrevention = 3
	if r.escaped && r.zeros >= 2 && r.size < len(r.data) && r.data[r.size] == emulationPrevention {
		r.size++
		r.zeros = 0
	}
	r.current, r.left = 0, 8
	if r.size == len(r.data) {
		r.failed = true
		return
	}
	r.current = r.data[r.size]
	r.size++
	r.zeros++
	if r.current != 0 {
		r.zeros = 0
	}
}

// bits reads a field. Only the last 31 bits of a longer one are returned.
func (r *bitReader) bits(n int) int {
	value := 0
	for n > 0 && !r.failed {
		if r.left == 0 {
			r.load()
		}
		take := min(n, r.left)
		r.left -= take
		n -= take
		value = value<<take | int(r.current>>r.left)&(1<<take-1)
	}
	return value & (1<<31 - 1)
}

func (r *bitReader) flag() bool { return r.bits(1) == 1 }

// flagIf reads a flag that is present only on a condition, and else false.
func (r *bitReader) flagIf(isPresent bool) bool { return isPresent && r.flag() }

// bitsIf does the same for a field.
func (r *bitReader) bitsIf(isPresent bool, n int) int {
	if !isPresent {
		return 0
	}
	return r.bits(n)
}

// golomb reads ue(v).
func (r *bitReader) golomb() int {
	zeros := 0
	for !r.flag() && !r.failed {
		zeros++
	}
	if zeros > 29 {
		r.bits(zeros)
		return 1 << 30 // which is no count or ID, and fits any int
	}
	return 1<<zeros - 1 + r.bits(zeros)
}

// golombs passes over so many of ue(v) or se(v).
func (r *bitReader) golombs(n int) {
	for range n {
		r.golomb()
	}
}

// count reads ue(v) that is the length of a loop.
func (r *bitReader) count(most int) int {
	n := r.golomb()
	if n > most {
		r.failed = true
		return 0
	}
	return n
}

// end returns how many bytes hold what it has read, or 0 if it has failed.
func (r *bitReader) end() int {
	if r.failed {
		return 0
	}
	return r.size
}
