//go:build !race

package db

// loan hands an iterator's bytes to the caller. See loan_race.go for its purpose.
type loan struct{}

func (*loan) key(b []byte) []byte   { return b }
func (*loan) value(b []byte) []byte { return b }
func (*loan) end()                  {}
func (*loan) keep(b []byte) []byte  { return b }
