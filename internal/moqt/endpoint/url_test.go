package endpoint

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"gstlocmaf/codec/msf"
	mt "gstlocmaf/tests/mediatest"
)

func TestNoPartOfAURLIsIgnoredInSilence(t *testing.T) {
	isProperty := func(name string) bool { return name == "latency" || name == "auth-token" }
	for _, c := range []struct {
		url              string
		listen           bool
		warning, refusal string
	}{
		{url: "moqt://host/room?jwt=s3cret#live--catalog&latency=100"},
		{url: "moqt://host/room#live--catalog&x=a?latency", listen: true},
		{url: "moqt://me:s3cret@host", listen: true, refusal: "auth-token"},
		{url: "moqt://s3cret@host", listen: true, refusal: "auth-token"},
		{url: "moqt://me:s3cret@host", warning: "not sent"},
		{url: "moqt://host?jwt=s3cret&latency=1000", warning: "?latency in uri sets no property"},
		{url: "moqt://host?auth_token=s3cret", listen: true, warning: "?auth_token in uri sets no property"},
		{url: "moqt://host?jwt=s3cret", listen: true, warning: "does not demand it"},
	} {
		t.Run(c.url, func(t *testing.T) {
			warnings, err := (&Config{Listen: c.listen}).CheckURL(c.url, isProperty)
			if c.refusal != "" {
				mt.WantError(t, err, c.refusal)
			} else {
				mt.Must(t, err)
			}
			if want := min(len(c.warning), 1); len(warnings) != want {
				t.Fatalf("got the warnings %q, want %d", warnings, want)
			}
			if c.warning != "" {
				mt.WantError(t, warnings[0], c.warning)
			}
			if said := errors.Join(append(warnings, err)...); said != nil && strings.Contains(said.Error(), "s3cret") {
				t.Errorf("%q repeats a secret", said)
			}
		})
	}
}

func TestParametersThatTheConnectionLeaves(t *testing.T) {
	u, err := msf.ParseURL("moqt://host#live--catalog&connection=q&cat=AA&cert-hash=00&latancy=1")
	mt.Must(t, err)
	for _, c := range []struct {
		listen bool
		token  string
		want   []string
	}{
		{want: []string{"latancy"}},
		{listen: true, want: []string{"cert-hash", "latancy"}},
		{token: "another", want: []string{"cat", "latancy"}},
	} {
		config := Config{Listen: c.listen}
		config.SetToken(c.token, u)
		if got := config.OtherParams(u); !slices.Equal(got, c.want) {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestPathThatDiffersFromTheListeners(t *testing.T) {
	for _, c := range []struct {
		own, asked      string
		handled, warned bool
	}{
		{own: "", asked: "/"},
		{own: "/cam1/?x=y", asked: "/cam1"},
		{own: "/cam1", asked: "/cam2", warned: true},
		{own: "/cam1", asked: "", warned: true},
		{own: "/cam1", asked: "/cam2", handled: true, warned: true},
		{own: "", asked: "/cam2", warned: true},
		{own: "", asked: "/cam2", handled: true},
	} {
		config := Config{ReadsPaths: func() bool { return c.handled }}
		config.Path = c.own
		if err := config.checkPath(c.asked); (err != nil) != c.warned {
			t.Errorf("%+v gives %v", c, err)
		}
	}
}
