"""What the tests and the benchmarks both use. Neither of those imports the other."""
