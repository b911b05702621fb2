module github.com/lladb/db/contrib/datastore

go 1.26.0

require (
	github.com/ipfs/go-datastore v0.9.2
	github.com/lladb/db v0.0.0
)

require (
	github.com/google/btree v1.1.3 // indirect
	github.com/google/uuid v1.6.0 // indirect
	github.com/ipfs/go-detect-race v0.0.1 // indirect
)

replace github.com/lladb/db => ../..
