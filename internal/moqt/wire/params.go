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
	ParamFill              = 0x23
	ParamSubgroupFilter    = 0x25
	ParamObjectIDFilter    = 0x26
	ParamPriorityFilter    = 0x27
	ParamObjectFilter      = 0x28
	ParamTrackFilter       = 0x29
	ParamNewGroupRequest   = 0x32
	ParamNamespacePrefix   = 0x34
	ParamIncludeProperties = 0x35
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

// types lists the parameters that are to be written, in ascending order.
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
		{ParamFill, p.Fill != nil},
		{ParamNewGroupRequest, p.NewGroup != nil},
		{ParamNamespacePrefix, p.Prefix != nil},
	} {
		if param.present {
			types = append(types, param.paramType)
		}
	}
	return types
}

// clone copies the parameters, and the structures in them that coding stores into.
func (p Params) clone() Params {
	if p.Filter != nil {
		p.Filter = new(*p.Filter)
	}
	if p.Fill != nil {
		p.Fill = &Fill{Params: p.Fill.clone(), RequestID: p.Fill.RequestID}
	}
	return p
}

// Parameters codes the Number of Parameters and the parameters. One in a
// message where it has no meaning is ignored, since relays send such.
func Parameters(c *Coder, m *Message) {
	c.parameters(&m.Params)
	if m.Params.Fill != nil {
		m.Params.Fill.RequestID = m.RequestID
	}
}

func isRangeFilter(paramType uint64) bool {
	return paramType >= ParamSubgroupFilter && paramType <= ParamTrackFilter
}

func mayRepeat(paramType uint64) bool { return paramType == ParamAuthToken || isRangeFilter(paramType) }

// fitsInFill reports whether FILL_PARAMETERS may hold a parameter (draft 22, 9.20.15).
func fitsInFill(paramType uint64) bool {
	switch paramType {
	case ParamFillTimeout, ParamPriority, ParamFilter, ParamGroupOrder:
		return true
	}
	return isRangeFilter(paramType) && paramType != ParamTrackFilter
}

func (c *Coder) parameters(p *Params) {
	types := p.types()
	count := uint64(len(types))
	c.uint(&count)
	var current uint64 // each type is coded as its difference from the one before
	for i := uint64(0); i < count && c.err == nil && !c.in.Short; i++ {
		var delta uint64
		if c.writing {
			delta = types[i] - current
		}
		c.uint(&delta)
		current += delta
		overflowed := current < delta
		repeated := i > 0 && delta == 0
		switch coding := c.dialect.Params[current]; {
		case coding == 0 || overflowed:
			c.fail(Violation("unknown parameter %#x", current))
		case c.inFill && !fitsInFill(current):
			c.fail(Violation("parameter %#x is inside FILL_PARAMETERS", current))
		case repeated && !mayRepeat(current):
			c.fail(Violation("parameter %#x is repeated", current))
		case coding == LengthPrefixed:
			c.nested(func(c *Coder) { c.structure(current, p) })
		case coding == Bare:
			c.structure(current, p)
		default:
			c.number(current, coding, p)
		}
	}
}

// number codes a parameter whose value is one integer.
func (c *Coder) number(paramType uint64, coding ParamCoding, p *Params) {
	// code writes v or reads another, and returns whichever is on the wire.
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
		p.Priority = new(uint8(code(uint64(*ensure(&p.Priority)), math.MaxUint8)))
	case ParamGroupOrder:
		// The drafts forbid 0, but Shaka Player 5.2 sends it.
		p.Order = uint8(code(uint64(p.Order), Descending))
	case ParamNewGroupRequest:
		p.NewGroup = new(code(*ensure(&p.NewGroup), math.MaxUint64))
	case ParamIncludeProperties:
		p.NoProperties = code(0, 1) == 0
	default:
		code(0, math.MaxUint64)
	}
}

// ensure returns *p, after pointing it at a zero value if it was nil.
func ensure[T any](p **T) *T {
	if *p == nil {
		*p = new(T)
	}
	return *p
}

// structure codes a parameter whose value has several fields.
func (c *Coder) structure(paramType uint64, p *Params) {
	switch paramType {
	case ParamLargestObject:
		c.location(ensure(&p.Largest))
	case ParamFilter:
		if c.dialect.Fills {
			c.locationFilter(ensure(&p.Filter))
		} else {
			c.subscriptionFilter(ensure(&p.Filter))
		}
	case ParamFill:
		c.inFill = true
		c.parameters(&ensure(&p.Fill).Params)
	case ParamSubgroupFilter, ParamObjectIDFilter, ParamPriorityFilter, ParamObjectFilter, ParamTrackFilter:
		if len(c.in.Data) > 0 { // an empty one removes a filter
			p.RangeFilter = true
		}
		c.in.Data = nil
	case ParamNamespacePrefix:
		c.namespace(ensure(&p.Prefix))
	case ParamAuthToken:
		_, err := parseToken(&c.in, false)
		c.fail(err)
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
	optionReplaces       = 0x6c6d // our own; a peer ignores an option that it does not know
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
	if s.Replaces != "" {
		list = append(list, kvp.Pair{Type: optionReplaces, Bytes: []byte(s.Replaces)})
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
	for _, p := range c.remainingPairs() {
		switch p.Type {
		case optionPath:
			s.Path = new(string(p.Bytes))
		case optionMaxRequestID:
			s.MaxRequestID = p.Value
		case optionAuthority:
			s.Authority = new(string(p.Bytes))
		case optionImplementation:
			s.Implementation = string(p.Bytes)
		case optionReplaces:
			s.Replaces = string(p.Bytes)
		case optionAuthToken:
			token, err := parseToken(&varint.Reader{Coding: c.in.Coding, Data: p.Bytes}, true)
			s.Token = token
			c.fail(err)
		}
	}
}
