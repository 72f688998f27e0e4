package wire

import (
	"math"

	"gstlocmaf/codec/varint"
	"gstlocmaf/internal/kvp"
)

// Message Parameter types (15.7).
const (
	ParamObjectTimeout     = 0x02
	ParamAuthToken         = 0x03
	ParamRendezvousTimeout = 0x04
	ParamSubgroupTimeout   = 0x06
	ParamExpires           = 0x08
	ParamLargestObject     = 0x09
	ParamFillTimeout       = 0x0a
	ParamForward           = 0x10
	ParamPriority          = 0x20
	ParamFilter            = 0x21
	ParamGroupOrder        = 0x22
	ParamNewGroupRequest   = 0x32
	ParamNamespacePrefix   = 0x34
)

// ParamCoding says how a parameter's value is framed.
type ParamCoding int

// The framings. Bare is a structure with no length before it.
const (
	Varint ParamCoding = 1 + iota
	Uint8
	LengthPrefixed
	Bare
)

func (p *Params) types() (types []uint64) {
	for _, param := range []struct {
		paramType uint64
		present   bool
	}{
		{ParamObjectTimeout, p.ObjectTimeout != 0},
		{ParamSubgroupTimeout, p.SubgroupTimeout != 0},
		{ParamLargestObject, p.Largest != nil},
		{ParamForward, p.Forward != nil},
		{ParamPriority, p.Priority != nil},
		{ParamFilter, p.Filter != nil},
		{ParamGroupOrder, p.Order != 0},
		{ParamNewGroupRequest, p.NewGroup != nil},
	} {
		if param.present {
			types = append(types, param.paramType)
		}
	}
	return types
}

// Parameters codes the Number of Parameters and the parameters. One in a
// message where it has no meaning is ignored, since relays send such.
func Parameters(c *Coder, m *Message) {
	types := m.Params.types()
	count, current := uint64(len(types)), uint64(0)
	c.uint(&count)
	for i := uint64(0); i < count && c.err == nil && !c.in.Short; i++ {
		var delta uint64
		if c.writing {
			delta = types[i] - current
		}
		c.uint(&delta)
		current += delta
		switch coding := c.dialect.Params[current]; {
		case coding == 0 || current < delta:
			c.fail(Violation("unknown parameter %#x", current))
		case i > 0 && delta == 0 && current != ParamAuthToken:
			c.fail(Violation("parameter %#x is repeated", current))
		case coding == LengthPrefixed:
			c.nested(func(c *Coder) { c.structure(current, &m.Params) })
		case coding == Bare:
			c.structure(current, &m.Params)
		default:
			c.number(current, coding, &m.Params)
		}
	}
}

func (c *Coder) number(paramType uint64, coding ParamCoding, p *Params) {
	code := func(v, limit uint64) uint64 {
		if coding == Uint8 {
			c.byte(&v)
		} else {
			c.uint(&v)
		}
		if v > limit {
			c.fail(Violation("parameter %#x is out of range", paramType))
		}
		return v
	}
	switch paramType {
	case ParamObjectTimeout:
		p.ObjectTimeout = code(p.ObjectTimeout, math.MaxUint64)
	case ParamSubgroupTimeout:
		p.SubgroupTimeout = code(p.SubgroupTimeout, math.MaxUint64)
	case ParamForward:
		var forward uint64
		if p.Forward != nil && *p.Forward {
			forward = 1
		}
		p.Forward = new(code(forward, 1) == 1)
	case ParamPriority:
		p.Priority = new(uint8(code(uint64(*filled(&p.Priority)), math.MaxUint8)))
	case ParamGroupOrder:
		// The drafts forbid 0, but Shaka Player 5.2 sends it.
		p.Order = uint8(code(uint64(p.Order), Descending))
	case ParamNewGroupRequest:
		p.NewGroup = new(code(*filled(&p.NewGroup), math.MaxUint64))
	default:
		code(0, math.MaxUint64)
	}
}

// filled returns *p, after pointing it at a zero value if it was nil.
func filled[T any](p **T) *T {
	if *p == nil {
		*p = new(T)
	}
	return *p
}

func (c *Coder) structure(paramType uint64, p *Params) {
	switch paramType {
	case ParamLargestObject:
		c.location(filled(&p.Largest))
	case ParamFilter:
		c.filter(filled(&p.Filter))
	case ParamNamespacePrefix:
		c.namespace(new(Namespace))
	case ParamAuthToken:
		_, err := parseToken(&c.in, false)
		c.fail(err)
	}
}

func (c *Coder) filter(f *Filter) {
	c.uint((*uint64)(&f.Type))
	if f.Type < NextGroupStart || f.Type > AbsoluteRange {
		c.fail(Violation("unknown filter type %#x", uint64(f.Type)))
	}
	if f.Type >= AbsoluteStart {
		c.location(&f.Start)
	}
	switch {
	case f.Type != AbsoluteRange:
	case c.dialect.EndGroupDelta:
		delta := f.EndGroup - f.Start.Group
		c.uint(&delta)
		if f.EndGroup = f.Start.Group + delta; f.EndGroup < delta {
			c.fail(Violation("the end group of a filter overflows"))
		}
	default:
		c.uint(&f.EndGroup)
	}
}

// Token alias types (10.2.2).
const (
	tokenDelete = iota
	tokenRegister
	tokenUseAlias
	tokenUseValue
)

// parseToken returns a token's value. We offer no token cache, so aliases work
// only in SETUP, where a registration counts as a plain value (10.3.1.4).
func parseToken(r *varint.Reader, inSetup bool) ([]byte, error) {
	aliasType := r.Uint()
	if aliasType != tokenUseValue {
		r.Uint()
	}
	if aliasType == tokenRegister || aliasType == tokenUseValue {
		r.Uint() // the Token Type
	}
	switch {
	case r.Short || aliasType > tokenUseValue:
		return nil, Errorf(KeyValueFormattingError, "an authorization token is malformed")
	case aliasType == tokenRegister && !inSetup:
		return nil, Errorf(AuthTokenCacheOverflow, "this endpoint keeps no token aliases")
	case aliasType == tokenDelete || aliasType == tokenUseAlias:
		if inSetup {
			return nil, Violation("SETUP refers to a token alias")
		}
		return nil, Errorf(UnknownAuthTokenAlias, "this endpoint keeps no token aliases")
	}
	return r.Next(uint64(len(r.Data))), nil
}

// Setup Option types (15.4).
const (
	optionPath           = 0x01
	optionMaxRequestID   = 0x02
	optionAuthToken      = 0x03
	optionAuthority      = 0x05
	optionImplementation = 0x07
)

func (s *Setup) options() (list kvp.List) {
	if s.Path != nil {
		list = append(list, kvp.Pair{Type: optionPath, Bytes: []byte(*s.Path)})
	}
	if s.MaxRequestID != 0 {
		list = append(list, kvp.Pair{Type: optionMaxRequestID, Value: s.MaxRequestID})
	}
	if s.Token != nil {
		list = append(list, kvp.Pair{Type: optionAuthToken, Bytes: append([]byte{tokenUseValue, s.TokenType}, s.Token...)})
	}
	if s.Authority != nil {
		list = append(list, kvp.Pair{Type: optionAuthority, Bytes: []byte(*s.Authority)})
	}
	if s.Implementation != "" {
		list = append(list, kvp.Pair{Type: optionImplementation, Bytes: []byte(s.Implementation)})
	}
	return list
}

// OptionCount codes draft 16's count of Setup Parameters. The length of the
// message bounds them, so reading does not need it.
func OptionCount(c *Coder, m *Message) { c.uint(new(uint64(len(m.Setup.options())))) }

// Options codes the Setup Options, which fill the rest of the message.
func Options(c *Coder, m *Message) {
	s := &m.Setup
	if c.writing {
		c.out = s.options().Append(c.out, c.dialect.Varint)
		return
	}
	for _, p := range c.rest() {
		switch p.Type {
		case optionPath:
			s.Path = new(string(p.Bytes))
		case optionMaxRequestID:
			s.MaxRequestID = p.Value
		case optionAuthority:
			s.Authority = new(string(p.Bytes))
		case optionImplementation:
			s.Implementation = string(p.Bytes)
		case optionAuthToken:
			token, err := parseToken(&varint.Reader{Coding: c.in.Coding, Data: p.Bytes}, true)
			s.Token = token
			c.fail(err)
		}
	}
}
