//go:build bench

package bench

import (
	"cmp"
	"flag"
	"fmt"
	"html"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

var (
	chart     = flag.String("chart", "", "the SVG file to draw the results in")
	pathChart = flag.String("path-chart", "", "the SVG file to draw the lossy paths in")
)

// figure is one result and its target.
type figure struct {
	name          string
	value, target float64
	atLeast       bool
}

// use is the share of its allowance that the figure takes. Over 1 is a miss.
func (f figure) use() float64 {
	if f.atLeast {
		return f.target / f.value
	}
	return f.value / f.target
}

var figures []figure

func report(f figure, format string, args ...any) {
	figures = append(figures, f)
	bound, verdict := "<=", "met"
	if f.atLeast {
		bound = ">="
	}
	if f.use() > 1 {
		verdict = "MISSED"
	}
	fmt.Printf("%-46s %6.3f %s %-4g %-6s %s\n", f.name, f.value, bound, f.target, verdict, fmt.Sprintf(format, args...))
}

func TestMain(m *testing.M) {
	if m.Run() == 0 && *chart != "" {
		if err := os.WriteFile(*chart, draw(), 0o644); err != nil {
			panic(err)
		}
	}
}

func draw() []byte {
	const left, unit, row, top = 310, 240, 20, 50
	var svg strings.Builder
	put := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	bottom := top + row*len(figures)
	put(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">`, left+2*unit+10, bottom+10)
	put(`<rect width="100%%" height="100%%" fill="white"/>`)
	put(`<text x="10" y="20" font-size="14">Share of each target's allowance that is used (shorter is better; cut off at twice the target)</text>`)
	for i, f := range figures {
		colour := "#2a7ab0"
		if f.use() > 1 {
			colour = "#d9730d"
		}
		put(`<text x="%d" y="%d" text-anchor="end">%s</text>`, left-8, top+row*i+12, html.EscapeString(f.name))
		put(`<rect x="%d" y="%d" width="%.0f" height="%d" fill="%s"/>`, left, top+row*i, max(1, unit*min(f.use(), 2)), row-5, colour)
	}
	put(`<path d="M%d %dV%d" stroke="black" stroke-dasharray="4"/>`, left+unit, top-5, bottom)
	put(`<text x="%d" y="%d" text-anchor="middle">target</text></svg>`, left+unit, top-10)
	return []byte(svg.String())
}

func percentile[T cmp.Ordered](values []T, p int) T {
	return slices.Sorted(slices.Values(values))[len(values)*p/100]
}

func median[T cmp.Ordered](values []T) T { return percentile(values, 50) }

// cost is the time that something took, on the clock and on all processors.
type cost struct{ wall, cpu time.Duration }

func measure(work func()) cost {
	used := func() time.Duration {
		var u syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u)
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	began, before := time.Now(), used()
	work()
	return cost{time.Since(began), used() - before}
}

// alternate runs the product and its baseline in turn, so that other load on the
// machine falls on both, and returns a percentile of their costs.
func alternate(t *testing.T, rounds, p int, run func(t *testing.T, product bool) cost) (product, baseline cost) {
	var wall, cpu [2][]time.Duration
	for i := range 2 * rounds {
		if !t.Run("round", func(t *testing.T) {
			c := run(t, i%2 == 0)
			t.Logf("product %v: %v on the clock, %v of CPU", i%2 == 0, c.wall, c.cpu)
			wall[i%2], cpu[i%2] = append(wall[i%2], c.wall), append(cpu[i%2], c.cpu)
		}) {
			t.FailNow()
		}
	}
	return cost{percentile(wall[0], p), percentile(cpu[0], p)}, cost{percentile(wall[1], p), percentile(cpu[1], p)}
}

func ratio(a, b time.Duration) float64 { return a.Seconds() / b.Seconds() }
