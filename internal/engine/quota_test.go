package engine_test

import (
	"maps"
	"sync"
	"syscall"

	"github.com/lladb/db/vfs/simfs"
)

const block = 256

// quota gives a simulated disk a size. It counts blocks by their file's name.
type quota struct {
	mu     sync.Mutex
	limit  int
	blocks map[string]map[int64]bool
	before func(simfs.Op) // called for each operation, if it is set
}

func limited(limit int) (*simfs.Disk, *quota) {
	disk, q := simfs.New(), &quota{limit: limit, blocks: map[string]map[int64]bool{}}
	disk.Intercept(q.hook)
	return disk, q
}

func (q *quota) used() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.count()
}

func (q *quota) count() (n int) {
	for _, blocks := range q.blocks {
		n += len(blocks) * block
	}
	return n
}

// leave has others take all of the disk but so many bytes.
func (q *quota) leave(free int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.limit = q.count() + free
}

func (q *quota) hook(op simfs.Op) (fault simfs.Fault) {
	if op.Kind.Mutates() && q.before != nil {
		q.before(op)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	blocks := q.blocks[op.Path]
	switch op.Kind {
	case simfs.Create:
		if blocks == nil {
			q.blocks[op.Path] = map[int64]bool{}
		}
	case simfs.Remove:
		delete(q.blocks, op.Path)
	case simfs.Rename:
		delete(q.blocks, op.Path)
		q.blocks["store/MOVES"] = blocks
	case simfs.Truncate:
		maps.DeleteFunc(blocks, func(b int64, _ bool) bool { return b*block >= op.Off })
	case simfs.Punch:
		maps.DeleteFunc(blocks, func(b int64, _ bool) bool { return b*block >= op.Off && (b+1)*block <= op.Off+op.Len })
	case simfs.Write:
		if blocks == nil { // the move log is written to under its first name
			blocks = q.blocks["store/MOVES"]
		}
		free := q.limit - q.count()
		for b := op.Off / block; b*block < op.Off+op.Len; b++ {
			if !blocks[b] {
				if free -= block; free < 0 {
					return simfs.Fault{Err: syscall.ENOSPC, Written: int(max(0, b*block-op.Off))}
				}
				blocks[b] = true
			}
		}
	}
	return fault
}
