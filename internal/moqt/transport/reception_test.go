package transport

import (
	"testing"
	"time"
)

// packets gives a lossCounter one packet each millisecond.
type packets struct {
	lossCounter
	now time.Time
}

func (p *packets) come(from, to int64) {
	for number := from; number < to; number++ {
		p.now = p.now.Add(time.Millisecond)
		p.Received(p.now, number)
	}
}

func (p *packets) counts() [2]uint64 { return [2]uint64{p.missing.Load(), p.repaired.Load()} }

func TestOvertakenPacketIsNeitherMissingNorARepair(t *testing.T) {
	for lateBy := range int64(250) {
		var p packets
		p.come(7, 200)
		p.come(300, 301+lateBy/2)
		for number := range int64(100) {
			p.come(200+number, 201+number)
			p.FilledGap()
		}
		p.come(301+lateBy/2, 2000)
		same(t, p.counts(), [2]uint64{0, 0})
	}
}

func TestSkippedNumbersAreNotMissingUntilThePathShowsLoss(t *testing.T) {
	var p packets
	for i := range int64(10) {
		p.come(1000*i, 1000*i+999)
	}
	same(t, p.counts(), [2]uint64{0, 0})
	p.come(10_000, 10_001)
	p.FilledGap()
	p.FilledGap() // of another stream, in the same packet
	p.come(10_001, 11_000)
	same(t, p.counts(), [2]uint64{10, 1})
}

func TestLossThatNobodyRepairsIsCountedAndStaysSo(t *testing.T) {
	var p packets
	p.come(5, 100)
	p.come(140, 1000)
	same(t, p.counts(), [2]uint64{40, 0})
	p.come(120, 121) // too late to be of use
	p.come(3, 4)     // from before the count began
	p.come(1000, 2_000_000)
	p.come(2_000_001, 2_001_000)
	same(t, p.counts(), [2]uint64{41, 0})
}
