package layout

import "testing"

func TestWindow(t *testing.T) {
	for leaves, want := range []int{0, 0, 1, 2, 2, 3, 3, 3, 3, 4} {
		if got := (Window{5, 5 + leaves}).Height(); got != want {
			t.Errorf("%d leaves have height %d, want %d", leaves, got, want)
		}
	}
	// Nodes are aligned to the window's start and clipped at its end.
	for height, want := range []Window{{8, 9}, {7, 9}, {7, 10}, {3, 10}} {
		if got := (Window{3, 10}).Node(8, height); got != want {
			t.Errorf("the node at height %d is %v, want %v", height, got, want)
		}
	}
}
