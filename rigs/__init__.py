"""Ways to run the real thing, shared by the benchmarks and the tests."""
