//go:build bench

package bench

import (
	"fmt"
	"html"
	"strings"
)

// drawPaths draws each contender's delay at the 95th percentile, on each path.
func drawPaths(results []pathResult) []byte {
	const left, width, bar, top = 160, 500, 14, 60
	const row = bar * (len(contenders) + 1)
	colours := [len(contenders)]string{"#2a7ab0", "#d9730d", "#777777"}
	var svg strings.Builder
	put := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	put(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">`, left+width+180, top+row*len(results))
	put(`<rect width="100%%" height="100%%" fill="white"/>`)
	put(`<text x="10" y="20" font-size="14">Delay of a frame at the 95th percentile, by round trip and path (shorter is better; cut off at 1 s)</text>`)
	for i, contender := range contenders {
		put(`<rect x="%d" y="32" width="12" height="12" fill="%s"/><text x="%d" y="42">%s</text>`, left+110*i, colours[i], left+110*i+16, contender.name)
	}
	for r, result := range results {
		put(`<text x="%d" y="%d" text-anchor="end">%s</text>`, left-8, top+row*r+bar+11, html.EscapeString(result.name))
		for i, o := range result.outcomes {
			y, length := top+row*r+bar*i, width*min(1, ratio(o.p95, inTime))
			label := fmt.Sprintf("%d ms", o.p95.Milliseconds())
			if o.p95 > inTime {
				label = "over 1 s"
			}
			if o.inTime < 0.995 {
				label += fmt.Sprintf(", %.0f%% within 1 s", 100*o.inTime)
			}
			put(`<rect x="%d" y="%d" width="%.0f" height="%d" fill="%s"/>`, left, y, length, bar-2, colours[i])
			put(`<text x="%.0f" y="%d">%s</text>`, left+length+4, y+11, label)
		}
	}
	put(`</svg>`)
	return []byte(svg.String())
}
