package main

func Example() {
	main()
	// Output:
	// reopened a store of 366 records
	// from 2024-02-27 up to 2024-03-02:
	//   2024-02-27  Tuesday
	//   2024-02-28  Wednesday
	//   2024-02-29  Thursday
	//   2024-03-01  Friday
}
