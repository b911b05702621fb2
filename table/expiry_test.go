package table

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/lladb/db"
)

func TestRowsThatExpireLeaveTheirIndexes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, seats := open(t), New[int, string]("seats")
		holder := NewIndex(seats, "holder", func(_ int, name string) string { return name }).Unique()
		soon, later := time.Now().Add(time.Minute), time.Now().Add(time.Hour)
		noError(t, seats.PutUntil(store, 1, "ada", soon), seats.PutUntil(store, 2, "bo", soon), seats.PutUntil(store, 3, "cy", soon))
		noError(t, seats.PutUntil(store, 2, "bo", later), seats.Put(store, 3, "cy"))
		fails(t, seats.Put(store, 4, "ada"), ErrDuplicate, "holder")
		length := NewIndex(seats, "length", func(_ int, name string) int { return len(name) })
		noError(t, seats.Create(store)) // built from rows that have deadlines
		prints(t, result(length.Count(store)), "3")

		time.Sleep(time.Minute)
		fails(t, errorOf(seats.Deadline(store, 1)), db.ErrNotFound, "")
		prints(t, result(seats.Deadline(store, 2)), later.String())
		for _, rows := range []Rows[int, string]{seats.Rows, holder.Rows, length.Rows} {
			prints(t, result(collect(store, rows)), "[{2 bo} {3 cy}]")
			prints(t, result(rows.Count(store)), "2")
		}
		noError(t, seats.Put(store, 4, "ada"))

		time.Sleep(time.Hour)
		prints(t, result(collect(store, holder.Rows)), "[{4 ada} {3 cy}]")
		prints(t, result(collect(store, length.Rows)), "[{3 cy} {4 ada}]")
	})
}

func TestACounterKeepsItsDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, hits := open(t), New[string, int]("hits")
		noError(t, hits.PutUntil(store, "ada", 1, time.Now().Add(time.Minute)))
		prints(t, result(Add(store, hits, "ada", 2)), "3")
		time.Sleep(time.Minute)
		prints(t, result(Add(store, hits, "ada", 2)), "2")
		prints(t, result(hits.Deadline(store, "ada")), time.Time{}.String())
	})
}
