// Package learned is the LearnedLLA of McCauley, Moseley, Niaparast and Singh,
// "Online List Labeling with Predictions" (2023): list labeling that moves
// fewer keys the better their final ranks are predicted.
//
// The array is cut into actual LLAs, each run by a [layout.BlackBox]. A key
// goes to the one that owns its predicted rank, unless order forbids ([Route]).
// One that grows too dense merges with its neighbours ([Tree]). An actual LLA
// can only become large by holding a badly predicted key, so with errors of at
// most η an insert moves O(log² η) keys amortized, whatever the array's size.
package learned
