package record

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"
)

// walk visits the files under dir whose names end in suffix, until visit returns false.
func walk(dir, suffix string, visit func(path string, content []byte) bool) error {
	tree, found := os.DirFS(dir), false
	err := fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || !strings.HasSuffix(path, suffix) {
			return err
		}
		content, err := fs.ReadFile(tree, path)
		if found = true; err == nil && !visit(path, content) {
			return fs.SkipAll
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	if !found {
		return fmt.Errorf("%s holds no file named *%s", dir, suffix)
	}
	return nil
}

// Files is n files of a tree by their paths, in as many copies of it as that takes.
func Files(dir string, n int) (*Set, error) {
	var paths, contents packed
	err := walk(dir, "", func(path string, content []byte) bool {
		paths.bytes, contents.bytes = append(paths.bytes, path...), append(contents.bytes, content...)
		paths.end()
		contents.end()
		return len(paths.ends) < n
	})
	files := len(paths.ends)
	return &Set{
		N: n,
		Keys: func(dst []byte, i int) []byte {
			dst = strconv.AppendInt(append(dst, "copy-"...), int64(i/files), 10)
			return append(append(dst, '/'), paths.at(i%files)...)
		},
		Value: func(_ *[]byte, i int) []byte { return contents.at(i % files) },
	}, err
}

// Postings is an inverted index of the Go files under dir, up to n words of them.
// A key is a word, a zero, the file's number and the offset. There is no value.
func Postings(dir string, n int) (*Set, error) {
	var (
		keys packed
		file uint32
	)
	err := walk(dir, ".go", func(_ string, text []byte) bool {
		for start, end := nextWord(text, 0); start < end && len(keys.ends) < n; start, end = nextWord(text, end) {
			keys.bytes = append(append(keys.bytes, text[start:end]...), 0)
			keys.bytes = binary.BigEndian.AppendUint64(keys.bytes, uint64(file)<<32|uint64(start))
			keys.end()
		}
		file++
		return len(keys.ends) < n
	})
	if err == nil && len(keys.ends) == 0 {
		err = fmt.Errorf("%s holds no words", dir)
	}
	return &Set{
		N:     len(keys.ends),
		Keys:  func(dst []byte, i int) []byte { return append(dst, keys.at(i)...) },
		Value: func(*[]byte, int) []byte { return nil },
	}, err
}

// nextWord finds a run of letters, digits and underscores. A long one is cut up.
func nextWord(text []byte, from int) (start, end int) {
	const longest = 64
	inWord := func(c byte) bool { return c == '_' || '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'z' }
	for start = from; start < len(text) && !inWord(text[start]); {
		start++
	}
	for end = start; end < min(len(text), start+longest) && inWord(text[end]); {
		end++
	}
	return start, end
}
