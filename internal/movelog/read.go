package movelog

import (
	"bytes"
	"fmt"
	"io"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/wal"
)

// keptMoves is how many moves outlive a rewrite of the log, for people to look at.
const keptMoves = 256

// State is the last checkpoint of a log. Its Moves are the latest few.
type State struct {
	Checkpoint
	Store  uint64
	Arrays []array.Meta
}

func latest(moves, more []array.Move) []array.Move {
	moves = append(moves, more...)
	return moves[max(0, len(moves)-keptMoves):]
}

// Read replays a move log. If visit is not nil, it sees each record and its offset.
func Read(f io.ReaderAt, size int64, visit func(offset int64, r Record)) (State, error) {
	const name = format.MoveLogName
	h, err := format.ReadHeader(f, name)
	if err != nil {
		return State{}, err
	}
	s := State{Store: h.Store}
	var log wal.Reader
	var offset int64
	err = log.Read(f, size, name, header(h.Store), func(e wal.Entry) error {
		r, err := decode(e.Payload)
		if offset = e.Offset; err == nil {
			s.Arrays, err = r.apply(s.Arrays)
		}
		if err != nil {
			return format.Corrupt(name, offset, "bad checkpoint: "+err.Error())
		}
		if visit != nil {
			visit(offset, r)
		}
		r.Moves = latest(s.Moves, r.Moves)
		s.Checkpoint = r.Checkpoint
		return nil
	})
	if err == nil {
		err = log.Err()
	}
	if err != nil {
		return State{}, err
	}
	if log.Last == 0 { // the first record is synced before the log gets its name
		return State{}, format.Corrupt(name, format.HeaderSize, "the first checkpoint is damaged or missing")
	}
	for i := range s.Arrays {
		m := &s.Arrays[i]
		if err := m.Validate(); err != nil {
			return State{}, format.Corrupt(name, offset, fmt.Sprintf("array %d: %v", m.File, err))
		}
		if i > 0 && bytes.Compare(s.Arrays[i-1].Low, m.Low) >= 0 {
			return State{}, format.Corrupt(name, offset, "arrays out of order")
		}
	}
	if err := s.validateFiles(); err != nil {
		return State{}, format.Corrupt(name, offset, err.Error())
	}
	return s, nil
}

func header(store uint64) wal.ID { return wal.ID{Kind: byte(format.MoveLog), Owner: store} }
