package simulation

import (
	"testing"
	"time"
)

func TestStoriesThatWereHard(t *testing.T) {
	for name, s := range hardStories {
		t.Run(name, s.test)
		s.mends = true
		t.Run(name+", mended", s.test)
	}
}

// Each of these has once broken a rule. Their seeds only decide which packets the path loses or delays.
var hardStories = map[string]story{
	"a jump as long as the other track's lag": {
		seed: 7, origin: 2 * time.Hour, drift: 1e-4, latency: 200 * ms, join: 8904 * ms, length: 24669 * ms, records: true,
		path: route(40*ms, 0, 0),
		parts: []part{
			{packaging: asLOC, step: 100 * ms, gop: 19, video: true, lag: 740 * ms},
			{packaging: asCMAF, step: 20 * ms, gop: 1, lag: 20 * ms},
		},
		events: []event{
			{kind: idle, part: 0, at: 4965 * ms, lasts: 7009 * ms},
			{kind: jump, part: 1, at: 17669 * ms, by: -736 * ms},
		},
	},
	"a viewer that stops while a repair is on its way": {
		seed: 445, origin: 2 * time.Hour, latency: 960 * ms, join: 570 * ms, length: 13199 * ms,
		path: route(160*ms, 0, 0.002),
		parts: []part{
			{packaging: asLOC, step: 40 * ms, gop: 25, video: true, bFrames: true, lag: 38 * ms},
			{packaging: asLOCMAF, step: 20 * ms, gop: 1, lag: 17 * ms},
		},
		events: []event{{kind: stray, part: 1, at: 6199 * ms, by: -271 * ms}},
	},
	"a jump of LOC video that begins with a P-frame": {
		seed: 569, origin: 2 * time.Hour, latency: 500 * ms, join: 3312 * ms, length: 15917 * ms,
		path: route(2*ms, 0, 0.01),
		parts: []part{
			{packaging: asLOC, step: 33 * ms, gop: 16, video: true, bFrames: true, lag: 88 * ms, start: 614 * ms},
			{packaging: asLOCMAF, step: 40 * ms, gop: 1, lag: 19 * ms},
			{packaging: asCMAF, step: 20 * ms, gop: 1, lag: 27 * ms},
		},
		events: []event{{kind: jump, part: 0, at: 8917 * ms, by: -4177 * ms}},
	},
	"slews that add up within a long group": {
		seed: 622, origin: 2 * time.Hour, latency: 200 * ms, join: 1203 * ms, length: 13918 * ms,
		path: route(40*ms, 5*ms, 0),
		parts: []part{
			{packaging: asCMAF, step: 33 * ms, gop: 1819, video: true, bFrames: true, lag: 24 * ms},
			{packaging: asLOCMAF, step: 20 * ms, gop: 1, lag: 11 * ms},
			{packaging: asLOCMAF, step: 40 * ms, gop: 1501, video: true, bFrames: true, lag: 49 * ms, start: 1409 * ms},
		},
		events: []event{{kind: jump, part: 1, at: 6918 * ms, by: -1948 * ms}},
	},
	"a short jump back among B-frames": {
		seed: 696, origin: 2 * time.Hour, latency: 200 * ms, join: 8453 * ms, length: 32165 * ms, records: true,
		path: route(2*ms, 20*ms, 0),
		parts: []part{
			{packaging: asLOC, step: 33 * ms, gop: 16, video: true, bFrames: true, lag: 174 * ms},
			{packaging: asCMAF, step: 40 * ms, gop: 1, lag: 35 * ms, start: 205 * ms},
		},
		events: []event{
			{kind: idle, part: 0, at: 3982 * ms, lasts: 7869 * ms},
			{kind: jump, part: 0, at: 17366 * ms, by: -453 * ms},
			{kind: stray, part: 0, at: 25165 * ms, by: 325 * ms},
		},
	},
	"two jumps that nearly cancel": {
		seed: 1167, origin: 2 * time.Hour, drift: 1e-4, latency: 500 * ms, join: 1053 * ms, length: 21611 * ms, records: true,
		path: route(40*ms, 0, 0.01),
		parts: []part{
			{packaging: asLOC, step: 33 * ms, gop: 16, video: true, lag: 436 * ms},
			{packaging: asLOC, step: 64 * ms, gop: 1, lag: 38 * ms},
		},
		events: []event{
			{kind: jump, part: 0, at: 6760 * ms, by: 712 * ms},
			{kind: jump, part: 0, at: 14611 * ms, by: -1402 * ms},
		},
	},
	"a restart after one track has jumped": {
		seed: 3772, drift: 9e-4, latency: 500 * ms, join: 534 * ms, length: 21053 * ms, records: true,
		path: route(20*ms, 0, 0.002),
		parts: []part{
			{packaging: asLOC, step: 40 * ms, gop: 1, lag: 24 * ms},
			{packaging: asCMAF, step: 20 * ms, gop: 1, lag: 4 * ms},
		},
		events: []event{
			{kind: jump, part: 1, at: 6117 * ms, by: 30 * time.Minute},
			{kind: restart, part: everyPart, at: 13151 * ms, lasts: 451 * ms},
		},
	},
	"a jump of all after one track has jumped": {
		seed: 4096, origin: 2 * time.Hour, drift: 9e-4, latency: 480 * ms, join: 712 * ms, length: 21279 * ms,
		path: route(40*ms, 20*ms, 0.002),
		parts: []part{
			{packaging: asCMAF, step: 40 * ms, gop: 1, lag: 3 * ms},
			{packaging: asLOC, step: 20 * ms, gop: 1, lag: 30 * ms},
		},
		events: []event{
			{kind: jump, part: 0, at: 6636 * ms, by: 703 * ms},
			{kind: jump, part: everyPart, at: 14279 * ms, by: -1553 * ms},
		},
	},
	"a restart of B-frames from 0": {
		seed: 4887, origin: time.Hour, drift: -1e-4, latency: 500 * ms, join: 1847 * ms, length: 22325 * ms, records: true,
		path: route(160*ms, 20*ms, 0),
		parts: []part{
			{packaging: asLOC, step: 40 * ms, gop: 13, video: true, bFrames: true, lag: 308 * ms},
			{packaging: asLOCMAF, step: 20 * ms, gop: 1, lag: 27 * ms},
		},
		events: []event{{kind: restart, part: everyPart, at: 7573 * ms, lasts: 3876 * ms}},
	},
	"drift on top of a poor first guess": {
		seed: 8974, drift: -9e-4, latency: 200 * ms, join: 2302 * ms, length: 22763 * ms,
		path: route(160*ms, 20*ms, 0),
		parts: []part{
			{packaging: asLOC, step: 40 * ms, gop: 49, video: true, bFrames: true, lag: 41 * ms},
			{packaging: asCMAF, step: 40 * ms, gop: 1, lag: 7 * ms},
		},
		events: []event{
			{kind: jump, part: 1, at: 8231 * ms, by: second},
			{kind: stray, part: 1, at: 15763 * ms, by: 185 * ms},
		},
	},
	"an outage that takes only the end of a group": {
		seed: 13034, origin: time.Hour, drift: 9e-4, latency: 200 * ms, join: 3826 * ms, length: 30242 * ms,
		path: route(160*ms, 0, 0),
		parts: []part{
			{packaging: asLOCMAF, step: 100 * ms, gop: 19, video: true, lag: 14 * ms, start: 2938 * ms},
			{packaging: asLOC, step: 64 * ms, gop: 1, lag: 22 * ms},
		},
		events: []event{
			{kind: outage, part: everyPart, at: 9337 * ms, lasts: 3128 * ms},
			{kind: jump, part: 1, at: 23242 * ms, by: 7768 * ms},
		},
	},
	"an outage that takes only a group's last B-frames": {
		seed: 16063, drift: -1e-4, latency: 400 * ms, join: 2309 * ms, length: 32446 * ms,
		path: route(20*ms, 20*ms, 0.002),
		parts: []part{
			{packaging: asLOC, step: 40 * ms, gop: 199, video: true, bFrames: true, lag: 313 * ms},
			{packaging: asCMAF, step: 64 * ms, gop: 1, lag: 11 * ms},
		},
		events: []event{
			{kind: outage, part: everyPart, at: 8278 * ms, lasts: 4609 * ms},
			{kind: stray, part: 1, at: 25446 * ms, by: 39 * ms},
		},
	},
	"a stray that overtakes two frames": {
		seed: 13086, drift: -9e-4, latency: 400 * ms, join: 306 * ms, length: 12719 * ms,
		path: route(20*ms, 20*ms, 0.002),
		parts: []part{
			{packaging: asCMAF, step: 20 * ms, gop: 1, lag: 21 * ms},
		},
		events: []event{{kind: stray, part: 0, at: 5719 * ms, by: 58 * ms}},
	},
	"a B-frame that strays too far back to be decoded": {
		seed: 13882, origin: 2 * time.Hour, drift: -1e-4, latency: 500 * ms, join: 3609 * ms, length: 16534 * ms, records: true,
		path: route(20*ms, 20*ms, 0),
		parts: []part{
			{packaging: asLOC, step: 40 * ms, gop: 199, video: true, bFrames: true, lag: 121 * ms},
		},
		events: []event{{kind: stray, part: 0, at: 9534 * ms, by: -256 * ms}},
	},
	"a jump that is misjudged because of a repair": {
		seed: 11909, origin: time.Hour, latency: 1200 * ms, join: 183 * ms, length: 28893 * ms, records: true,
		path: route(160*ms, 20*ms, 0.01),
		parts: []part{
			{packaging: asLOCMAF, step: 100 * ms, gop: 79, video: true, lag: 4 * ms},
			{packaging: asLOCMAF, step: 64 * ms, gop: 1, lag: 13 * ms},
			{packaging: asLOCMAF, step: 20 * ms, gop: 1, lag: 3 * ms},
		},
		events: []event{
			{kind: outage, part: everyPart, at: 6045 * ms, lasts: 3974 * ms},
			{kind: jump, part: 0, at: 21893 * ms, by: 1758 * ms},
		},
	},
	"a stray that looks like a shorter path": {
		seed: 1387, drift: 9e-4, latency: 500 * ms, join: 1234 * ms, length: 13641 * ms,
		path: route(80*ms, 0, 0),
		parts: []part{
			{packaging: asLOC, step: 40 * ms, gop: 25, video: true, bFrames: true, lag: 66 * ms},
		},
		events: []event{{kind: stray, part: 0, at: 6641 * ms, by: 112 * ms}},
	},
	"a join between the jumps of two tracks": {
		seed: 71, origin: 2 * time.Hour, drift: 9e-4, latency: 400 * ms, join: 9971 * ms, length: 23971 * ms,
		path: route(2*ms, 0, 0.01),
		parts: []part{
			{packaging: asCMAF, step: 40 * ms, gop: 25, video: true, lag: 933 * ms},
			{packaging: asCMAF, step: 20 * ms, gop: 1, lag: 6 * ms},
		},
		events: []event{{kind: jump, part: everyPart, at: 9696 * ms, by: -30 * time.Minute}},
	},
	"a join between two jumps whose old frames are far ahead": {
		seed: 61, origin: 2 * time.Hour, drift: -9e-4, latency: 200 * ms, join: 6123 * ms, length: 20123 * ms,
		path: route(2*ms, 0, 0),
		parts: []part{
			{packaging: asLOCMAF, step: 40 * ms, gop: 25, video: true, bFrames: true, lag: 754 * ms},
			{packaging: asLOCMAF, step: 20 * ms, gop: 1},
		},
		events: []event{{kind: jump, part: everyPart, at: 6045 * ms, by: -14990 * ms}},
	},
	"a join between two jumps that leaves a recorder's tracks apart": {
		seed: 784, origin: 2 * time.Hour, drift: -9e-4, latency: 500 * ms, join: 10626 * ms, length: 24626 * ms, records: true,
		path: route(2*ms, 5*ms, 0.002),
		parts: []part{
			{packaging: asLOCMAF, step: 100 * ms, gop: 19, video: true, lag: 535 * ms},
			{packaging: asCMAF, step: 64 * ms, gop: 1, lag: 6 * ms},
		},
		events: []event{{kind: jump, part: everyPart, at: 10520 * ms, by: 15810 * ms}},
	},
	"a join between two jumps that takes a recorder's decode time back": {
		seed: 937, origin: 2 * time.Hour, latency: 200 * ms, join: 9757 * ms, length: 23757 * ms, records: true,
		path: route(2*ms, 0, 0),
		parts: []part{
			{packaging: asLOCMAF, step: 40 * ms, gop: 49, video: true, lag: 106 * ms},
			{packaging: asCMAF, step: 64 * ms, gop: 1, lag: 31 * ms},
		},
		events: []event{{kind: jump, part: everyPart, at: 9708 * ms, by: 30 * time.Minute}},
	},
	"a recorder's cached group with a jump in it": {
		seed: 1162, origin: 2 * time.Hour, latency: 200 * ms, join: 10390 * ms, length: 24390 * ms, records: true,
		path: route(40*ms, 20*ms, 0),
		parts: []part{
			{packaging: asLOCMAF, step: 40 * ms, gop: 1501, video: true, lag: 735 * ms},
			{packaging: asCMAF, step: 20 * ms, gop: 1, lag: 5 * ms},
		},
		events: []event{{kind: jump, part: everyPart, at: 9405 * ms, by: -30 * time.Minute}},
	},
	"a recorder's cached group whose jump shows after the other tracks' do": {
		seed: 155, origin: 2 * time.Hour, drift: -9e-4, latency: 200 * ms, join: 11588 * ms, length: 25588 * ms, records: true,
		path: route(80*ms, 0, 0),
		parts: []part{
			{packaging: asLOCMAF, step: 33 * ms, gop: 241, video: true, lag: 69 * ms},
			{packaging: asCMAF, step: 20 * ms, gop: 1, lag: 19 * ms},
			{packaging: asLOC, step: 33 * ms, gop: 61, video: true, lag: 23 * ms},
		},
		events: []event{{kind: jump, part: everyPart, at: 10480 * ms, by: -19132 * ms}},
	},
	"a join after two tracks have jumped, and before the third": {
		seed: 3932, origin: 2 * time.Hour, latency: 500 * ms, join: 11960 * ms, length: 25960 * ms,
		path: route(2*ms, 5*ms, 0.002),
		parts: []part{
			{packaging: asLOCMAF, step: 40 * ms, gop: 199, video: true, bFrames: true, lag: 904 * ms},
			{packaging: asLOC, step: 20 * ms, gop: 1, lag: 21 * ms},
			{packaging: asLOC, step: 64 * ms, gop: 1, lag: 10 * ms},
		},
		events: []event{{kind: jump, part: everyPart, at: 11235 * ms, by: -30 * time.Minute}},
	},
	"a jump just after the first cached frame": {
		seed: 3392, origin: 2 * time.Hour, latency: 480 * ms, join: 9040 * ms, length: 23040 * ms,
		path: route(80*ms, 0, 0.01),
		parts: []part{
			{packaging: asLOC, step: 40 * ms, gop: 49, video: true, bFrames: true, lag: 4 * ms, start: 405 * ms},
			{packaging: asCMAF, step: 64 * ms, gop: 1, lag: 8 * ms},
		},
		events: []event{{kind: jump, part: everyPart, at: 8265 * ms, by: 30 * time.Minute}},
	},
	"a restart whose second frame is slow to come": {
		seed: 465, drift: -9e-4, latency: 200 * ms, join: 1795 * ms, length: 21507 * ms, records: true,
		path: route(160*ms, 5*ms, 0),
		parts: []part{
			{packaging: asLOCMAF, step: 40 * ms, gop: 49, video: true, lag: 772 * ms},
			{packaging: asLOC, step: 64 * ms, gop: 1, lag: 23 * ms, start: 2376 * ms},
		},
		events: []event{{kind: restart, part: everyPart, at: 9795 * ms, lasts: 856 * ms, by: 7548 * ms}},
	},
	"a longer route that the sender could take for a link that has narrowed": {
		seed: 1377, drift: 9e-4, latency: 200 * ms, join: 8339 * ms, length: 30334 * ms,
		path: route(20*ms, 0, 0),
		parts: []part{
			{packaging: asLOC, step: 33 * ms, gop: 31, video: true, lag: 68 * ms},
			{packaging: asLOC, step: 64 * ms, gop: 1, lag: 25 * ms},
			{packaging: asCMAF, step: 40 * ms, gop: 49, video: true, lag: 21 * ms},
		},
		events: []event{
			{kind: rehead, part: 2, at: 4217 * ms},
			{kind: reroute, part: everyPart, at: 13469 * ms, by: 50 * ms, lasts: 9865 * ms},
		},
	},
}
