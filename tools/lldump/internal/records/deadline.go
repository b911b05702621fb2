package records

import (
	"fmt"
	"time"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// until starts the third column of a line that scan prints.
const until = "until "

// AppendDeadline appends a deadline as a JSON member.
func AppendDeadline(dst []byte, deadline time.Time) []byte {
	return append(deadline.UTC().AppendFormat(append(dst, `"deadline":"`...), time.RFC3339), '"')
}

// AppendUntil appends a deadline as text.
func AppendUntil(dst []byte, deadline time.Time) []byte {
	return deadline.UTC().AppendFormat(append(dst, until...), time.RFC3339)
}

// ParseDeadline reads a time in RFC 3339.
func ParseDeadline(s string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, s)
	if err != nil {
		return t, fmt.Errorf("the deadline %s is not a time such as 2030-01-31T12:00:00Z", text.Excerpt([]byte(s)))
	}
	return t, nil
}
