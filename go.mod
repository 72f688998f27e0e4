module gstlocmaf

go 1.26.0

require (
	github.com/Eyevinn/mp4ff v0.54.0
	github.com/go-gst/go-glib v1.4.0
	github.com/go-gst/go-gst v1.4.0
	github.com/mengelbart/moqtransport v0.5.0
	github.com/quic-go/quic-go v0.67.0
	github.com/quic-go/webtransport-go v0.14.0
)

require github.com/bluenviron/mediacommon/v2 v2.9.3

require (
	github.com/dunglas/httpsfv v1.1.1 // indirect
	github.com/mattn/go-pointer v0.0.1 // indirect
	github.com/mengelbart/qlog v0.1.0 // indirect
	github.com/quic-go/qpack v0.6.0 // indirect
	golang.org/x/crypto v0.60.0 // indirect
	golang.org/x/exp v0.0.0-20240909161429-701f63a606c0 // indirect
	golang.org/x/net v0.64.0
	golang.org/x/sync v0.25.0 // indirect
	golang.org/x/sys v0.50.0
	golang.org/x/text v0.44.0
)
