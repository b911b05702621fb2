package table

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
)

func open(t testing.TB) *db.DB {
	t.Helper()
	store, err := db.Open("store", &db.Options{FS: vfs.Memory(), NoSync: true})
	noError(t, err)
	t.Cleanup(func() { noError(t, store.Close()) })
	return store
}

func noError(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// fails checks that err says want, and is target unless that is nil.
func fails(t *testing.T, err, target error, want string) {
	t.Helper()
	if err == nil || target != nil && !errors.Is(err, target) || !strings.Contains(err.Error(), want) {
		t.Fatalf("got the error %v, want %v with %q", err, target, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

// prints checks a result by how it prints.
func prints(t *testing.T, got any, want string) {
	t.Helper()
	if fmt.Sprint(got) != want {
		t.Fatalf("got %v, want %s", got, want)
	}
}

// result is a value, or the error in its place.
func result[T any](v T, err error) any {
	if err != nil {
		return err
	}
	return v
}

func collect[K, V any](r db.Reader, q Rows[K, V]) (rows []Row[K, V], _ error) {
	for row, err := range q.All(r) {
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

func list(r db.Reader, prefix string) (infos []Info, _ error) {
	for info, err := range List(r, prefix) {
		if err != nil {
			return nil, err
		}
		infos = append(infos, info)
	}
	return infos, nil
}

// dump returns every record of a store, one to a line.
func dump(t *testing.T, r db.Reader) string {
	t.Helper()
	var b strings.Builder
	it := r.NewIterator(db.Range{})
	for key, value := range it.All() {
		fmt.Fprintf(&b, "%+q %+q\n", key, value)
	}
	noError(t, it.Close())
	return b.String()
}
