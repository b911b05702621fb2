// Package crash holds lladb's durability tests, and no other code.
//
// A seed yields a script of calls. A trial plays it on a simulated disk, and
// keeps the list of states that the store may be found in. The sweeps stop the
// trial at every file operation, to cut the power or to make the operation fail,
// and open what is left. Other tests use real processes and real files.
//
//	go test ./crash_test -v                              # with the counts
//	go test ./crash_test -run Sweep -seed 7              # replay a failure
//	go test ./crash_test -run Soak -soak 1000000 -timeout 0
//
// docs/durability.md states what these tests hold the store to.
package crash
