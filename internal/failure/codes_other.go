//go:build !windows

package failure

var otherFullDisks, otherShortages []error
